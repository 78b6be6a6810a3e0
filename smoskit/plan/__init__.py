"""From a description to a checked, discrete plan. All of this runs on the host."""
