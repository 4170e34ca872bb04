"""Ranks, slabs and transforms: the one place that knows MPI."""
