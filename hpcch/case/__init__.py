"""What the user asks for: the case file, its keys and their checks."""
