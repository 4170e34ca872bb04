"""The metrics of a gradient flow, one in each file."""
