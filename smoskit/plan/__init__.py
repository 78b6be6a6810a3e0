"""Turns a description into a checked, discrete plan. All of this runs on the host."""
