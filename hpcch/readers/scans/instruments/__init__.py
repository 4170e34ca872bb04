"""Height maps in the formats of instruments and their programs."""
