"""The same step, fused: for the CPU through Numba, and for NVIDIA GPUs through CuPy."""
