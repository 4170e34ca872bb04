"""Time schemes. They see a model only through its energy and its metric."""
