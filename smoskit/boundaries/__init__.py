"""The conditions at the faces of the grid, and the joints between its blocks."""
