"""Running a plan: the time loop, and what it turns into traces and snapshots."""
