"""Which grain each place of the box belongs to at the start."""
