"""A crystal's surface energy, diffusivity and equilibrium shape, as functions of the normal."""
