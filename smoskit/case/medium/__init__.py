"""Describes the material: its properties, its anisotropy, and its way onto the grid."""
