"""The one place that knows MPI, threads and the transforms."""
