"""`posterior`, and the `Posterior` that it returns."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Unpack, cast

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import (
    DataError,
    JaxrelError,
    check_amounts,
    check_choice,
    check_share,
    check_whole,
)
from jaxrel._interval import Interval
from jaxrel._text import Shown, Table, Tabular, number
from jaxrel._typing import Array, Floats, Values
from jaxrel.bayes._priors import Prior
from jaxrel.bayes._update import Update, updated
from jaxrel.catalogue._names import find_parametric
from jaxrel.compute._chunks import Chunk, gather, over_chunks
from jaxrel.data._axes import FIT, GUIDE, axes, finish
from jaxrel.data._histories import Batch, History, Many, describe, flat_of, flat_of_many, history_at
from jaxrel.data._series import Series
from jaxrel.models._model import Model, ModelSpec
from jaxrel.objectives._observations import observing
from jaxrel.results._answers import Answer, Answers, UnknownAnswer, why_unknown
from jaxrel.solvers._bisection import least
from jaxrel.uncertainty._methods import IntervalMethod, Options
from jaxrel.uncertainty._prediction import NextCount, logs_of
from jaxrel.uncertainty._quantities import INTENSITY, Quantity
from jaxrel.uncertainty._simulation import generator

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FOR_COUNTS = 2048  # points, as a count's own noise smooths its law
_FOR_SIMULATIONS = 512  # points, where the answer at each is a simulation
_MOST_UNKNOWN = (
    0.01  # the share of the posterior at which an answer may have no value, and be left out
)


def posterior(
    model: str | Model, data: History | Many, priors: Mapping[str, Prior] | None = None
) -> Posterior:
    """Combine what was believed about a model's parameters with what the data say.

    Args:
        model: A name, or a model.
        data: One history; or many, as for `fit_many`.
        priors: One from `jaxrel.priors` for each parameter. One left out gets a weak default.

    Examples:
        >>> prior = {"rate": jr.priors.Gamma(shape=3, rate=40)}
        >>> print(round(jr.posterior("poisson", jr.FailureTimes([9], end=60), prior).intensity(), 3))
        0.04
    """
    single = isinstance(data, History)
    batch = flat_of(data) if single else flat_of_many(cast(Many, data))
    update = updated(find_parametric(model, "given a prior"), batch, priors)
    if single and update.problem[0]:
        raise DataError(update.problem[0])
    result = Posterior(update, single)
    for sentence in result.warnings[:5]:
        warnings.warn(sentence, stacklevel=2)
    return result


class Posterior(Answers, Tabular):
    """What is believed about a model's parameters, given the data. It answers a `Fit`'s questions.

    Rates, chances and expected failures are averaged over the posterior, and the other answers are
    its medians. With ``level=`` they have credible intervals. A batch adds a leading axis, and has
    NaN for a series without a posterior.
    """

    def __init__(self, update: Update, single: bool) -> None:
        self._update, self._estimates, self._single = update, update.estimates, single

    def __reduce__(self) -> tuple[object, ...]:
        return posterior, (self.model, self.data, self._update.given)

    def __repr__(self) -> str:
        return f"<Posterior {self.model.name}>"

    @property
    def model(self) -> Model:
        """The model whose parameters these are."""
        return self._estimates.recipe.model.public

    @property
    def data(self) -> History | Batch:
        """The history, or the batch."""
        return (
            history_at(self._estimates.batch, 0) if self._single else Batch(self._estimates.batch)
        )

    @property
    def priors(self) -> dict[str, Prior] | list[dict[str, Prior]]:
        """Those that were used, defaults included. A batch has a mapping for each series."""
        return self._update.priors[0] if self._single else self._update.priors

    @property
    def warnings(self) -> list[str]:
        """Where the data contradict the prior, the integration is doubtful, or a series has no posterior."""
        update, labels = self._update, self._estimates.batch.labels
        names = range(len(update.problem)) if labels is None else labels
        return [
            sentence if self._single else f"Series {name}: {sentence}"
            for name, problem, doubts in zip(names, update.problem, update.doubts, strict=True)
            for sentence in ([problem] if problem else doubts)
        ]

    @property
    def params(self) -> dict[str, Values]:
        """Each parameter's median."""
        return self._by_name(self._quantiles([0.5])[:, 0])

    def confint(self, level: float = 0.95) -> dict[str, tuple[Values, Values]]:
        """``(low, high)`` for each parameter, with equal chances below and above."""
        check_share("level", level)
        limits = self._quantiles([(1 - level) / 2, (1 + level) / 2])
        lows, highs = self._by_name(limits[:, 0]), self._by_name(limits[:, 1])
        return {name: (lows[name], highs[name]) for name in lows}

    def sample(self, n: int = 1000, seed: object = 0) -> dict[str, np.ndarray]:
        """Draws of the parameters, as an array for each."""
        chances = generator(seed).random((len(self._estimates), check_whole("n", n)))
        return dict(self._by_name(self._drawn(chances)))

    def summary(self, level: float = 0.95) -> Tabular:
        """A table of each parameter's prior, median and interval."""
        return Shown(self._table(level))

    def predict_failures(self, horizon: ArrayLike, **options: Unpack[Options]) -> Interval:
        """The failures expected, with whole-number limits for the count itself."""
        horizons, shares = check_amounts("horizon", horizon), _shares(options)
        self._estimates.model.require_hazard("forecasts")
        params, weights = self._points(self._estimates.model.process.simulates, _FOR_COUNTS)
        limits = []
        for wait in horizons.ravel():
            arguments = np.full((1, len(self._estimates)), wait)
            moments = self._at_points(_count, (), arguments, params)
            law, blank = (
                NextCount(*np.nan_to_num(moments, posinf=1e300)),
                _blank(moments[0], weights),
            )
            limits.append([_count_quantile(law, weights, share) + blank for share in shares])
        low, high = (
            self._shaped(end.T.reshape(-1, *horizons.shape)) for end in np.swapaxes(limits, 0, 1)
        )
        return Interval(self.expected_failures(horizon), low, high)

    def plot(self, name: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw a parameter's prior against its posterior; by default, the first parameter's."""
        if not self._single:
            raise JaxrelError("A plot is of one series at a time.")
        layout = self._estimates.model.layout
        name = name or layout.entries[0]
        check_choice("parameter", name, layout.entries)
        prior, points, ax = self._update.priors[0][name], self._update.points, axes(ax)
        ends = [
            *prior.quantile([0.02, 0.98]),
            *self._quantiles([0.002, 0.998])[layout.row(name), :, 0],
        ]
        is_logged = 0 < 20 * min(ends) < max(ends)
        edges = (np.geomspace if is_logged else np.linspace)(min(ends), max(ends), 61)
        own = points.params[layout.row(name), :, 0]
        shares = np.histogram(own, edges, weights=points.weights[:, 0])[0]
        ax.stairs(shares, edges, fill=True, color=FIT, alpha=0.6, label="posterior")
        middles = (edges[1:] + edges[:-1]) / 2
        ax.plot(middles, np.diff(prior.cdf(edges)), color=GUIDE, lw=2, label="prior")
        ax.set(xscale="log" if is_logged else "linear", yticks=[])
        return finish(ax, name, "belief")

    def _table(self, level: float = 0.95) -> Table:
        title, update = f"The posterior of {self.model.name}", self._update
        check_share("level", level)
        figures = self._quantiles([0.5, (1 - level) / 2, (1 + level) / 2])
        if not self._single:
            title += f": medians, for {len(update.problem):,} series"
            return Table(
                title, list(update.priors[0]), figures[:, 0, :10].T.tolist(), self.warnings[:5], 0
            )
        title += f", after {describe(history_at(self._estimates.batch, 0))}"
        rows = [
            [name, f"{prior!r}{' *' * (name not in update.given)}", *own[:, 0].tolist()]
            for (name, prior), own in zip(update.priors[0].items(), figures, strict=True)
        ]
        notes = ["* A weak default, on the scale of this test."] * (len(update.given) < len(rows))
        percent = f"{number(100 * level)}%"
        header = ["parameter", "prior", "median", f"{percent} low", f"{percent} high"]
        return Table(title, header, rows, notes + self.warnings, 2)

    def _quantiles(self, shares: Sequence[float]) -> Floats:
        """(entry, share, series)."""
        points = self._update.points
        return np.array([quantiles(own, points.weights, shares) for own in points.params])

    def _require(self, method: IntervalMethod | None = None) -> None:
        """A posterior needs no maximum of the likelihood."""

    @np.errstate(all="ignore")
    def _answer(
        self, quantity: Quantity, given: tuple[np.ndarray | None, ...], options: Options,
        falling: Callable[[np.ndarray], np.ndarray] | None = None, most: float = np.inf,
    ) -> Answer:  # fmt: skip
        if quantity.is_forecast:
            self._estimates.model.require_hazard("forecasts")
        ends = self._estimates.batch.end
        model = self._estimates.recipe.model
        shape, answers = np.broadcast_shapes(*(np.shape(a) for a in given if a is not None)), []
        shares = _shares(options) if any(value is not None for value in options.values()) else []
        for case in np.ndindex(shape):
            arguments = np.reshape(
                [ends if a is None else 0 * ends + np.broadcast_to(a, shape)[case] for a in given],
                (len(given), len(ends)),
            )
            suited = quantity.suited(model, arguments, ends)
            params, weights = self._points(suited.is_simulated(model))
            raw = self._at_points(_value, (suited,), arguments, params)[0]
            values = quantity.finished(raw, model, arguments, ends)
            values = np.clip(values, 0.0, most) if quantity.is_forecast else values
            values = falling(values) if falling else values
            median, *limits = quantiles(values, weights, [0.5, *shares])
            mean = (np.where(np.isnan(values) | (weights == 0), 0.0, values) * weights).sum(axis=0)
            is_averaged = quantity.kind == "amount" and (
                falling is None or quantity is not INTENSITY
            )
            blank = _blank(values, weights)
            if (np.isnan(blank) & (self._update.problem == "")).any():
                warnings.warn(why_unknown(suited, model).format(""), UnknownAnswer, stacklevel=2)
            answers.append([part + blank for part in (mean if is_averaged else median, *limits)])
        if not answers:
            raise JaxrelError("There are no times to answer for: the array is empty.")
        parts = [self._shaped(part.T.reshape(-1, *shape)) for part in np.swapaxes(answers, 0, 1)]
        return Interval(*parts) if shares else parts[0]

    def _points(self, is_simulated: bool, most: int | None = None) -> tuple[Floats, Floats]:
        """The parameters and the weights that an answer is taken over."""
        points = self._update.points
        if not is_simulated:
            return points.params[:, :most], points.weights[:most]
        shares = (np.arange(_FOR_SIMULATIONS) + 0.5) / _FOR_SIMULATIONS  # systematic resampling
        params = self._drawn(np.tile(shares, (len(self._estimates), 1))).swapaxes(1, 2)
        return params, 0 * params[0] + 1 / _FOR_SIMULATIONS

    def _drawn(self, chances: Floats) -> Floats:
        """(entry, series, draw), from uniform ``chances`` as (series, draw)."""
        points = self._update.points
        pairs = zip(np.nan_to_num(points.weights).cumsum(axis=0).T, chances, strict=True)
        chosen = np.array([np.searchsorted(own[:-1], u * own[-1]) for own, u in pairs])
        return np.take_along_axis(points.params.swapaxes(1, 2), chosen[None], axis=2)

    def _at_points(
        self,
        kernel: Callable[..., Array],
        static: tuple[Quantity, ...],
        arguments: Floats,
        params: Floats,
    ) -> Floats:
        """(output, point, series)."""
        model = self._estimates.recipe.model.natural

        def work(chunk: Chunk) -> Floats:
            if model.process.simulates:  # in a group, each would wait for the longest path of all
                chunk = chunk._replace(lanes=1)
            owner = np.tile(chunk.all, params.shape[1])
            own = params[..., chunk.rows].reshape(len(params), -1)
            found = chunk.run(kernel, (model, *static), owner, own, arguments[:, chunk.rows[owner]])
            return found.reshape(-1, params.shape[1], len(chunk.rows))

        rows = np.flatnonzero(self._update.problem == "")
        return gather(
            over_chunks(self._estimates.batch, work, rows, repeats=1e5), len(self._estimates)
        )


def _blank(values: Floats, weights: Floats) -> Floats:
    """NaN for each series of which too much is unknown, and else 0."""
    unknown = (weights * np.isnan(values)).sum(axis=0) / weights.sum(axis=0)
    return np.where(unknown > _MOST_UNKNOWN, np.nan, 0.0)


def quantiles(values: Floats, weights: Floats, shares: Sequence[float]) -> Floats:
    """(share, series), from (point, series). The shares 0 and 1 stand for an open end."""
    order = np.argsort(values, axis=0)
    ranked = np.take_along_axis(values, order, 0)
    running = np.take_along_axis(weights * ~np.isnan(values), order, 0).cumsum(axis=0)
    places = np.array([(running < share * running[-1]).sum(axis=0) for share in shares])
    found, open_ends = np.take_along_axis(ranked, places, 0), np.reshape(shares, (-1, 1))
    return (
        np.where(open_ends == 0, -np.inf, np.where(open_ends == 1, np.inf, found)) + 0 * running[-1]
    )


def _shares(options: Options) -> list[float]:
    for name, value in options.items():
        if name not in ("level", "side") and value is not None:
            raise JaxrelError(f"A posterior's intervals take level= and side=, but not {name}=.")
    level = 0.95 if options.get("level") is None else options["level"] or 0.0
    side = options.get("side") or "both"
    check_share("level", level)
    ends = {
        "both": [(1 - level) / 2, (1 + level) / 2],
        "lower": [1 - level, 1.0],
        "upper": [0.0, level],
    }
    check_choice("side", side, ends)
    return ends[side]


@np.errstate(all="ignore")
def _count_quantile(law: NextCount, weights: Floats, share: float) -> Floats:
    if share in (0, 1):
        return (np.inf if share else 0.0) + 0 * weights[0]
    centre = quantiles(law.mean, weights, [(1 + share) / 2])[0]

    def is_reached(counts: Floats, _: np.ndarray) -> np.ndarray:
        above = np.nan_to_num(np.exp(logs_of(law, counts + 0 * weights)[0]))
        return (above * weights).sum(axis=0) <= (1 - share) * weights.sum(axis=0)

    return least(is_reached, 0 * centre - 1, np.ceil(3 * centre + 30), 1e-9, whole=True)


def _value(
    model: ModelSpec, quantity: Quantity, series: Series, params: Array, arguments: Array
) -> Array:
    return quantity(model.process_at(params, series), list(arguments))


def _count(model: ModelSpec, series: Series, params: Array, arguments: Array) -> Array:
    process = model.process_at(params, series)
    return jnp.stack(observing(process).count(process, process.now, arguments[0])[:2])
