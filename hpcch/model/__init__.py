"""A model is an energy plus a metric."""
