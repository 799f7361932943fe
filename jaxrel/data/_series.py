"""A history as fixed-size arrays: the form in which JAX functions see data."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel._typing import Array
from jaxrel.data import _pytrees  # noqa: F401  (histories that reach JAX must be known to it)
from jaxrel.data._flat import Kind
from jaxrel.data._histories import History
from jaxrel.graphs._tools import simplified

# What a field holds when a kind of series lacks it. Code checks the kind before it reads one.
ABSENT = cast(Array, None)
Tree = TypeVar("Tree")


class Rows(NamedTuple):
    """A run of observations. Each is an interval; for exact times, one that a failure ends."""

    edges: Array
    seen: Array
    counts: Array
    exact: Array
    weights: Array

    @property
    def start(self) -> Array:
        return self.edges[:-1]

    @property
    def stop(self) -> Array:
        return self.edges[1:]


class Series(NamedTuple):
    """One padded history or, on the host, many along a leading axis.

    ``edges`` starts at 0 and has one more entry than the other columns. Past ``size`` it goes on
    in steps of the average length, so that padding is harmless to evaluate. ``seen`` is the
    number of failures before each interval.
    """

    edges: Array
    size: Array
    failures: Array
    end: Array
    counts: Array = ABSENT
    seen: Array = ABSENT
    exact: Array = ABSENT
    covariates: Array = ABSENT
    weights: Array = ABSENT
    repeats: Array = ABSENT  # in a sketch, how many failures each row stands for
    # When set, sums stop after this many rows, so one compiled shape costs each length its due.
    # Reverse-mode autodiff cannot cross such a loop.
    span: Array = ABSENT
    start: Array = ABSENT  # when observation began, if any series began late
    closed: Array = ABSENT  # when each failure's bug was closed, for a model that asks
    prior: Array = (
        ABSENT  # of a series in a pooled fit, with an axis of its own and none for the rows
    )

    @classmethod
    def of(cls, history: History) -> Series:
        """The unpadded series of a history, whose arrays may be traced."""
        edges = jnp.concatenate([jnp.zeros(1), jnp.asarray(history.times)])
        size = jnp.asarray(len(history))
        series = cls(edges, size, size.astype(float), jnp.asarray(history.end, dtype=float))
        if history.start:
            series = series._replace(start=jnp.asarray(history.start))
        if history.covariates:
            series = series._replace(covariates=jnp.stack(list(history.covariates.values()), 1))
        if history.counts is None:
            return series
        exact = ABSENT if history.exact is None else jnp.asarray(history.exact)
        return series._replace(exact=exact).with_counts(jnp.asarray(history.counts))

    def with_counts(self, counts: Array) -> Series:
        found = counts if self.exact is None else counts + self.exact
        return self._replace(counts=counts, seen=found.cumsum() - found, failures=found.sum())

    @property
    def kind(self) -> Kind:
        if self.counts is None:
            return Kind.TIMES
        return Kind.COUNTS if self.exact is None else Kind.MIXED

    @property
    def magnitude(self) -> Array:
        """The failures seen, or 1 if there were none: what a model's multiplier is measured against."""
        return self.failures + (self.failures == 0)

    @property
    def capacity(self) -> int:
        return self.edges.shape[-1] - 1

    @property
    def valid(self) -> Array:
        """Which rows are data and not padding."""
        return self.edges.__array_namespace__().arange(self.capacity) < self.size[..., None]

    @property
    def last(self) -> Array:
        """The time of the latest failure, or of the latest interval's end."""
        if self.span is None:  # JAX cannot lower a 64-bit gather once a 64-bit block has ended
            return jnp.where(jnp.arange(self.capacity + 1) == self.size, self.edges, 0.0).sum()
        return self.edges[self.size]

    def take(self, rows: np.ndarray) -> Series:
        return Series(*(ABSENT if field is None else field[rows] for field in self))

    def trimmed(self, step: int = 4) -> Series:
        """A host batch with less padding, for code that cannot stop at the ``span``."""
        width = 32
        while width <= self.size.max():
            width *= step
        spare = max(self.capacity - width, 0)
        cut = Series(*(f if f is None or f.ndim < 2 else f[:, : f.shape[1] - spare] for f in self))
        return cut._replace(prior=self.prior)

    def rows(self, first: Array | int = 0, count: int | None = None) -> Rows:
        count = count or self.capacity

        def cut(column: Array, extra: int = 0) -> Array:
            if column is None or count == self.capacity:
                return column
            return lax.dynamic_slice_in_dim(
                column, first, count + extra, allow_negative_indices=False
            )

        index = jnp.minimum(first + jnp.arange(count), self.size - 1).astype(float)
        seen = index if self.seen is None else cut(self.seen)
        return Rows(cut(self.edges, 1), seen, cut(self.counts), cut(self.exact), cut(self.weights))

    def total(self, term: Callable[[Rows], Tree]) -> Tree:
        """Sum ``term`` over the observations, which lie along the last axis of what it returns."""

        summed_over = self
        if self.span is None and self.covariates is None:
            # Far padding can overflow, and reverse-mode derivatives are NaN though it is masked.
            past = jnp.arange(self.capacity + 1) - self.size
            near = self.end * (1 + past / (self.capacity + 1))
            summed_over = self._replace(edges=jnp.where(past > 0, near, self.edges))

        def part(first: Array | int, count: int) -> Tree:
            valid = first + jnp.arange(count) < self.size
            terms = term(summed_over.rows(first, count))
            if self.repeats is not None:
                repeats = lax.dynamic_slice_in_dim(self.repeats, first, count)
                return jax.tree.map(lambda value: value * repeats, terms)
            return jax.tree.map(lambda value: jnp.where(valid, value, 0.0), terms)

        def summed(terms: Tree) -> Tree:
            return jax.tree.map(lambda value: value.sum(axis=-1), terms)

        def add(sums: Array, terms: Array) -> Array:
            # XLA vectorises neither a reduction nor an update in place, which reversing rules out.
            return lax.rev(sums, [sums.ndim - 1]) + terms

        if self.span is None:
            return summed(part(0, self.capacity))
        width = min(32, self.capacity) if self.capacity <= 4096 else 128
        tile, shapes = simplified(lambda index: part(index * width, width), self.span)
        zero = jax.tree.map(jnp.zeros_like, shapes)
        tiles = lax.div(self.span + width - 1, width)
        sums = lax.fori_loop(0, tiles, lambda k, sums: jax.tree.map(add, sums, tile(k)), zero)
        return summed(sums)
