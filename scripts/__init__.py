"""Measurements that the docs quote. Run them from the repository's root, as `python -m scripts.NAME`."""
