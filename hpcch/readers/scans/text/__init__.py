"""Height maps that were exported as text."""
