"""Failure histories, checks, readers and data sets. Knows nothing of models."""
