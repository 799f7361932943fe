"""Trend tests, backtests, scores, ranking and combining."""
