"""The discrete scheme: its coefficients, and the portable step that defines the answer."""
