"""Writes NetCDF, SEG-Y and checkpoints, and the folder that holds them."""
