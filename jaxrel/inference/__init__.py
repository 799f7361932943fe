"""Fits, intervals, forecasts, simulation and the batching under them."""
