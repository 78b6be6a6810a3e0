"""The equations of each kind of medium."""
