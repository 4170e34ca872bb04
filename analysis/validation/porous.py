"""Checks."""

CHECKS = {}
