"""Files: cases, models and tables in; traces, snapshots and checkpoints out."""
