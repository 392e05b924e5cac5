"""Comparisons, cross-validated training, and the store of their results."""
