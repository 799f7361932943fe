"""Likelihoods, least squares and their weights."""
