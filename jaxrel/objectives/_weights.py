"""Weights for the observations, a padded row for each series."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from jaxrel._errors import JaxrelError
from jaxrel._typing import Array
from jaxrel.data._checks import column
from jaxrel.data._series import Series

# (the failure's number, its time) -> weight; beside each, Liu, Liu and Xu's name for it
FROM_DATA: dict[str, Callable[[np.ndarray, Array], Array]] = {
    "mean-gap": lambda i, t: t / i,  # WNLS-1
    "inverse-mean-gap": lambda i, t: i / t,  # WNLS-2
    "sqrt-index": lambda i, t: i**0.5,  # WNLS-3
    "inverse-sqrt-index": lambda i, t: i**-0.5,  # WNLS-4
    "index": lambda i, t: i,  # WNLS-5
    "inverse-index": lambda i, t: 1 / i,  # WNLS-6
    "time": lambda i, t: t,  # WNLS-7
    "inverse-time": lambda i, t: 1 / t,  # WNLS-8
}


def _inverse_variance(series: Series, observed: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    return 1 / fitted ** (2 if series.counts is None else 1)  # exponential gaps; Poisson counts


def _inverse_squared_residual(
    series: Series, observed: np.ndarray, fitted: np.ndarray
) -> np.ndarray:
    residuals = observed - fitted
    return 1 / np.where(np.abs(residuals) < 1e-6 * fitted, 0.0, residuals) ** 2


FROM_FIT = {"optimal": _inverse_variance, "inverse-squared-residual": _inverse_squared_residual}


def checked_weights(weights: object, size: int | None = None) -> np.ndarray:
    weights = column("weights", weights)
    if not weights.any():
        raise JaxrelError("The weights are all zero, so there is nothing to fit.")
    if size is not None and len(weights) != size:
        raise JaxrelError(f"There are {len(weights)} weights for {size} observations.")
    return weights


def from_data(weights: object, series: Series, longest: int) -> np.ndarray:
    """Weights that need no fit. An array is for the longest series; shorter ones take its head."""
    index, times = np.arange(1.0, series.capacity + 1), series.edges[:, 1:]
    if isinstance(weights, str):
        return np.broadcast_to(FROM_DATA[weights](index, times), times.shape)
    rows = np.zeros(times.shape)
    if callable(weights):
        for row, t, size in zip(rows, times, series.size, strict=True):
            if size:
                row[:size] = checked_weights(weights(index[:size].copy(), t[:size].copy()), size)
    else:
        rows[:, :longest] = checked_weights(weights, longest)[: series.capacity]
    return rows


def capped(weights: np.ndarray, series: Series) -> np.ndarray:
    """With 0 for padding, and the largest finite weight for an infinite one."""
    weights = np.where(series.valid, weights, 0.0)
    finite = np.isfinite(weights)
    largest = np.where(finite, weights, 0.0).max(axis=1, keepdims=True)
    return np.where(finite, weights, np.where(largest > 0, largest, 1.0))


def usable(weights: np.ndarray, series: Series, sizes: np.ndarray | float) -> np.ndarray:
    """Capped, and scaled so that terms of these ``sizes`` average 1, as a log-likelihood's about do."""
    weights = capped(weights, series)
    return weights * (series.size / (weights * sizes).sum(axis=1))[:, None]


def weighted(terms: Array, series: Series) -> Array:
    """Each row's term times its weight. The row after the last failure has that failure's."""
    if series.weights is None:
        return terms
    last = jnp.maximum(series.size - 1, 0).astype(jnp.int32)
    weights = jnp.asarray(series.weights)[
        jnp.minimum(jnp.arange(len(terms), dtype=jnp.int32), last)
    ]
    return jnp.where(weights > 0, weights * terms, 0.0)
