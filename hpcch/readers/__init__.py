"""A file becomes numbers with units. Nothing here knows the grid of the case that asks."""
