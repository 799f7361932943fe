"""Kernel, regression and local-rate predictors."""
