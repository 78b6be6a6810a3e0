"""Timings beside other codes. Run them from the repository's root, as `python -m
asv_bench.comparisons.NAME`."""
