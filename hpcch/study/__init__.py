"""The error study: runs on three grids, extrapolated to a sharp interface."""
