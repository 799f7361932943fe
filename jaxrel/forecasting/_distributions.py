"""`Distribution`, the form in which an outlook and a backlog give their answers.

A `Rate` is a mixture of gamma distributions, a `Count` is Poisson with such a mean, and a `Wait` has
a piecewise linear distribution function.

A subclass computes on arrays of (series, case, value). A case is one entry of the question, such as
one horizon, and a value is one argument of `cdf` or `quantile`. The base class restores the shapes
that the user gave, and drops the axis of series for a single one.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import JaxrelError, check_share
from jaxrel._interval import Interval
from jaxrel._text import Table, Tabular
from jaxrel._typing import Floats, Values
from jaxrel.data._flat import FlatBatch
from jaxrel.data._seasons import elapsed, worked
from jaxrel.forecasting._mixture import Mixture
from jaxrel.forecasting._times import waits
from jaxrel.uncertainty._prediction import one_or_many

_SHOWN = 10


class Distribution(Tabular):
    """What is believed about one number, such as the failures to come.

    A result's axes are the series (in a batch), then those of the question (an array of horizons),
    then those of the argument. A series that could not be forecast has NaN.
    """

    def __init__(self, title: str, cases: tuple[int, ...], single: bool) -> None:
        self._title, self._cases, self._single = title, cases, single

    @property
    def mean(self) -> Values:
        """The expected value."""
        return self._shaped(self._mean()[..., None], ())

    def cdf(self, value: ArrayLike) -> Values:
        """The chance of this value or less."""
        return self._at(self._cdf, _numbers("The value", value))

    def quantile(self, p: ArrayLike) -> Values:
        """The least value that has the chance ``p`` of not being passed."""
        chances = _numbers("p", p)
        for chance in chances.ravel():
            check_share("p", float(chance))
        return self._at(self._quantile, chances)

    def interval(self, level: float = 0.95) -> Interval:
        """The median, and the limits that leave equal chances below and above them."""
        check_share("level", level)
        limits = self._quantile(np.array([0.5, (1 - level) / 2, (1 + level) / 2]))
        return Interval(*(self._shaped(limits[..., [k]], ()) for k in range(3)))

    def __repr__(self) -> str:
        return f"<Distribution of {self._title}>"

    def _table(self) -> Table:
        rows = np.reshape(self.interval(), (3, -1)).T
        more = [f"... and {len(rows) - _SHOWN:,} more."] if len(rows) > _SHOWN else []
        header = ["median", "95% low", "95% high"]
        return Table(self._title.capitalize(), header, rows[:_SHOWN].tolist(), more, labels=0)

    # These three give (series, case) and, where they take values, (series, case, value).
    def _mean(self) -> Floats:
        raise NotImplementedError

    def _cdf(self, values: Floats) -> Floats:
        raise NotImplementedError

    def _quantile(self, chances: Floats) -> Floats:
        raise NotImplementedError

    def _at(self, function: Callable[[Floats], Floats], values: Floats) -> Values:
        return self._shaped(function(values.ravel()), values.shape)

    def _shaped(self, result: Floats, shape: tuple[int, ...]) -> Values:
        return one_or_many(result.reshape(len(result), *self._cases, *shape), self._single)


class Rate(Distribution):
    """``laws[0]`` is the law, as (series, case). Any others are lower bounds on its quantiles."""

    def __init__(
        self, title: str, laws: list[Mixture], cases: tuple[int, ...], single: bool
    ) -> None:
        super().__init__(title, cases, single)
        self._laws = Mixture(*np.stack(laws, axis=1)[:, :, :, :, None])

    def _mean(self) -> Floats:
        return self._laws.average[..., 0].max(axis=0)

    def _cdf(self, values: Floats) -> Floats:
        return self._laws.cdf(values).min(axis=0)

    def _quantile(self, chances: Floats) -> Floats:
        return self._laws.quantile(chances).max(axis=0)


class Count(Rate):
    def _cdf(self, values: Floats) -> Floats:
        return self._laws.count_cdf(values).min(axis=0)

    def _quantile(self, chances: Floats) -> Floats:
        return self._laws.count_quantile(chances).max(axis=0)


class Wait(Distribution):
    """The time until something is so, from its chances at some times. After the last, never.

    ``times`` is (series, knot) and starts at 0, and ``chances`` is (series, case, knot).
    ``batch`` gives the calendars, by which `cdf` takes dates. With ``seasons``, ``times`` are working
    times.
    """

    _seasons = np.zeros(0, object)

    def __init__(
        self,
        title: str,
        times: Floats,
        chances: Floats,
        cases: tuple[int, ...],
        single: bool,
        batch: FlatBatch,
        seasons: np.ndarray | None = None,
    ) -> None:
        super().__init__(title, cases, single)
        self._times, self._batch = times[:, None, None], batch
        if seasons is not None:
            self._seasons = seasons
        self._chances = np.maximum.accumulate(chances, axis=-1)[:, :, None]

    def cdf(self, value: object) -> Values:
        ahead = worked(self._seasons, waits("The time", value, self._batch))
        return self._shaped(self._cdf(ahead.reshape(len(ahead), 1, -1)), ahead.shape[1:])

    def _mean(self) -> Floats:
        finite = np.trapezoid(1 - self._chances, elapsed(self._seasons, self._times))[..., 0]
        return np.where(self._chances[..., 0, -1] < 1 - 1e-9, np.inf, finite)

    @np.errstate(all="ignore")
    def _cdf(self, values: Floats) -> Floats:
        passed = np.clip((values[..., None] - self._times[..., :-1]) / np.diff(self._times), 0, 1)
        return self._chances[..., 0] + (passed * np.diff(self._chances)).sum(axis=-1)

    @np.errstate(all="ignore")
    def _quantile(self, chances: Floats) -> Floats:
        short = chances[:, None] - self._chances[..., :-1]
        passed = np.where(short <= 0, 0.0, np.minimum(short / np.diff(self._chances), 1.0))
        needed = elapsed(self._seasons, (passed * np.diff(self._times)).sum(axis=-1))
        return np.where(chances > self._chances[..., -1], np.inf, needed)


def _numbers(what: str, values: ArrayLike) -> Floats:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise JaxrelError(f"{what} must be a number or numbers, but is {values!r}.") from None
    if np.isnan(array).any():
        raise JaxrelError(f"{what} must be a number, but is NaN.")
    return array
