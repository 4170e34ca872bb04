"""Compiling, threads, and the vocabulary in which kernels are written."""
