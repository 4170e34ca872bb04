"""The solver that steps only a band round the interface."""
