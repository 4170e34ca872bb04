"""Lithography layouts."""
