"""Arrays on a grid: models and heights."""
