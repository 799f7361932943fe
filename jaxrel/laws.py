"""Distributions for writing an NHPP model that stays exact in far tails.

Return ``Law(...).cdf(x)`` from a function under `jaxrel.nhpp`, where ``x`` rises with time.
"""

from jaxrel.models._laws import Exponential, Gamma, GumbelMax, GumbelMin, Logistic, Normal

__all__ = ["Exponential", "Gamma", "GumbelMax", "GumbelMin", "Logistic", "Normal"]
