"""The terms of an energy, one in each file."""
