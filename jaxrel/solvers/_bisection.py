"""Bisection on the host, for many monotone conditions at once. Every quantile is found by it.

The brackets are arrays of any one shape, and all are halved together.
"""

from collections.abc import Callable

import numpy as np

from jaxrel._typing import Floats


def least(
    holds: Callable[[Floats, np.ndarray], np.ndarray], low: Floats, high: Floats, precision: float,
    whole: bool = False,
) -> Floats:  # fmt: skip
    """The least value above ``low`` at which a condition holds, given that it does at ``high``.

    The bracket is halved on a log scale, until it is within a relative ``precision`` or, for a
    ``whole`` number, 1. ``holds(values, is_open)`` need be right only where the bracket ``is_open``.
    """
    shift = 2.0 * whole  # a count's bracket may begin at −1
    while (is_open := high - low > np.maximum(precision * high, 1.0 * whole)).any():
        middle = np.sqrt(low + shift + 1e-320) * np.sqrt(high + shift) - shift
        if whole:
            middle = np.clip(np.round(middle), low + 1, high - 1)
        middle = np.where(is_open, middle, high)
        reached = holds(middle, is_open) & is_open
        low, high = np.where(is_open & ~reached, middle, low), np.where(reached, middle, high)
        high = np.where(high < 1e-290, 0.0, high)
    return high
