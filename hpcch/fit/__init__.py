"""Fitting Mullins' coefficient: the moment at which a run looks most like a scan."""
