"""Minimise a function in a box. Knows nothing of failures."""
