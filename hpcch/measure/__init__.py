"""Numbers from a stored run."""
