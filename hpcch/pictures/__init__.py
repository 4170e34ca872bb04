"""Figures, movies and the report, all drawn with no display."""
