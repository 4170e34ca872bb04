"""The columns and tables of a film as seen from above, and of its edges."""
