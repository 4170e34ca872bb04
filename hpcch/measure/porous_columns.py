"""The columns and tables of a porous body."""
