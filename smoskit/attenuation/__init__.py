"""Provides the constant-Q law, and the memory rules that turn it into a short sum of decaying terms."""
