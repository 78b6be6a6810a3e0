"""Long trials of accuracy and stability. Run them from the repository's root, as `python -m
tests.trials.NAME`."""
