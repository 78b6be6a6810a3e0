"""Case files, models and tables."""
