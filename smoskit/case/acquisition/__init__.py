"""What starts the waves, and what records them."""
