"""Grains beside the film: their shares of each node, the motion of their boundaries, and their energy."""
