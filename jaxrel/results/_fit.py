"""The result of `fit` and `fit_many`."""

from __future__ import annotations

import dataclasses
import functools
import os
import warnings
from collections.abc import Hashable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import DataError, JaxrelError, ModelError, check_choice, check_whole
from jaxrel._status import STATUSES, Status
from jaxrel._text import Shown, Table, Tabular
from jaxrel._typing import Values
from jaxrel.compute._chunks import Chunk
from jaxrel.data._flat import Rows
from jaxrel.data._histories import Batch, history_at
from jaxrel.data._labels import positions_of, warn_if_label
from jaxrel.estimation._driver import with_whole_faults
from jaxrel.estimation._estimates import Estimates
from jaxrel.estimation._plans import planned
from jaxrel.estimation._reweighting import fitted_rows
from jaxrel.estimation._scanning import scan_limits
from jaxrel.models._model import Model, loads_in_double
from jaxrel.objectives._goldfeld_quandt import GoldfeldQuandt
from jaxrel.objectives._least_squares import observed_on_host
from jaxrel.results import _storage as storage
from jaxrel.results._answers import Answers, UnknownAnswer
from jaxrel.results._curve import draw_curve
from jaxrel.results._summary import columns, criteria, messages, table_of_many, table_of_one
from jaxrel.uncertainty import _bootstrap
from jaxrel.uncertainty._bootstrap import GoodnessOfFit
from jaxrel.uncertainty._influence import influence
from jaxrel.uncertainty._information import parameter_covariance
from jaxrel.uncertainty._methods import (
    Method,
    Options,
    ProfileLikelihood,
    Wald,
    method_for,
    normal_score,
)
from jaxrel.uncertainty._prediction import ModelGap, NextGap, for_user
from jaxrel.uncertainty._profile import profile_curve
from jaxrel.uncertainty._quantities import PARAMETER
from jaxrel.uncertainty._simulation import generator

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


_MOST_PROFILED = 30  # parameters in a printed table; the profiles of more would take minutes


class Profile(NamedTuple):
    """A profile likelihood: a parameter's values, and the best log-likelihood at each."""

    values: np.ndarray
    loglik: np.ndarray


class Fit(Answers, Tabular):
    """A fitted model, or a batch of them.

    In a batch every field has a leading axis, and ``len``, indexing and iteration work.
    """

    def __init__(self, estimates: Estimates, single: bool = False) -> None:
        self._estimates, self._single = estimates, single

    def __reduce__(self) -> tuple[object, ...]:
        """A pickle holds the saved state, and beside it the few things that JSON cannot hold."""
        import cloudpickle

        recipe = self._estimates.recipe
        code = {"solver": recipe.solver}
        if callable(getattr(recipe.objective, "weights", None)) or recipe.objective._code:
            code["objective"] = recipe.objective
        state = storage.state_of(self._estimates, self._single)
        model = None if recipe.model.is_builtin else self.model
        return _unpickled, (state, model, self._estimates.batch.labels, cloudpickle.dumps(code))

    def __len__(self) -> int:
        if self._single:
            raise TypeError("A single fit has no length.")
        return len(self._estimates)

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: Hashable | Rows) -> Fit:
        """By position, or by label. A whole number is always a position; write the label 1 as ``"1"``."""
        warn_if_label(index, self._estimates.batch.labels)
        return self._at(positions_of(index, self._estimates.batch.labels))

    def _at(self, positions: Rows | int) -> Fit:
        rows = np.arange(len(self))[positions]
        return Fit(self._estimates.take(np.atleast_1d(rows)), single=rows.ndim == 0)

    def __iter__(self) -> Iterator[Fit]:
        return map(self._at, range(len(self)))

    def __repr__(self) -> str:
        what = self.status if self._single else f"{len(self):,} series"
        return f"<Fit {self.model.name}: {what}>"

    def _table(self) -> Table:
        return summary(self, {}) if self._single else table_of_many(self._estimates)

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._estimates.recipe.model.public

    @property
    def data(self) -> Any:
        """The history, or the batch."""
        batch = self._estimates.batch
        return history_at(batch, 0) if self._single else Batch(batch)

    @property
    def params(self) -> dict[str, Values]:
        """The estimates by name. One that the data drive to a limit is ``inf``, or 0."""
        return self._by_name(self._estimates.optima.params.copy())

    @functools.cached_property
    def status(self) -> Any:
        """A `Status`."""
        return self._shaped(np.array(STATUSES, dtype=object)[self._estimates.optima.code])

    @functools.cached_property
    def message(self) -> Any:
        """What happened, and what to do about it."""
        return self._shaped(messages(self._estimates))

    @property
    def reduces_to(self) -> Any:
        """The name of the simpler model that the fit has become on an edge, or None."""
        return self._shaped(self._estimates.edge_names)

    @property
    def loglik(self) -> Values:
        """The log-likelihood at the estimates, with every constant; in a limit, its supremum."""
        return self._shaped(self._estimates.loglik.copy())

    @property
    def aic(self) -> Values:
        """Akaike's criterion. Like the next two, it is NaN unless the fit is a sound maximum."""
        return self._shaped(criteria(self._estimates)["aic"])

    @property
    def aicc(self) -> Values:
        """AIC corrected for few observations: failures for times, and intervals for counts."""
        return self._shaped(criteria(self._estimates)["aicc"])

    @property
    def bic(self) -> Values:
        """Schwarz's criterion, with the observations counted as for `aicc`."""
        return self._shaped(criteria(self._estimates)["bic"])

    @property
    def goldfeld_quandt(self) -> GoldfeldQuandt | None:
        """The test that gated a least-squares fit's weights, if one did."""
        if getattr(self._estimates.recipe.objective, "gate", None) is None:
            return None
        return GoldfeldQuandt(*map(self._shaped, self._estimates.test))

    def cov(self, information: str = "observed") -> np.ndarray:
        """The estimates' covariance matrix, in the order of `params`.

        It is the inverse of the ``"observed"`` or ``"expected"`` Fisher information, or for least
        squares the sandwich. On an edge a single fit raises, and a batch has NaN.
        """
        self._require(Wald())
        with np.errstate(all="ignore"):
            return self._shaped(parameter_covariance(self._estimates, information).T)

    def stderr(self, information: str = "observed") -> dict[str, Values]:
        """Standard errors by name; see `cov`."""
        variances = np.diagonal(self.cov(information), axis1=-2, axis2=-1)
        errors = np.sqrt(np.atleast_2d(variances).T)
        if self._estimates.recipe.scans:  # the likelihood has no curvature in it
            errors[-1] = np.nan
        return self._by_name(errors)

    def confint(
        self, level: float | None = 0.95, method: Method | None = None, **options: Any
    ) -> dict[str, tuple[Values, Values]]:
        """``(low, high)`` for each parameter, by the profile likelihood unless told otherwise.

        The options are those of the forecasts.
        """
        indices = np.arange(len(self._estimates.model.layout))
        level = 0.95 if level is None else level
        _, low, high = self._answer(
            PARAMETER, (indices,), cast(Options, options | {"level": level, "method": method})
        )
        if self._estimates.recipe.scans and method != "bootstrap":
            side = options.get("side", "both")
            drop = normal_score(level, side) ** 2 / 2
            first, last = scan_limits(self._estimates, drop)
            low[..., -1] = -np.inf if side == "upper" else self._shaped(first)
            high[..., -1] = np.inf if side == "lower" else self._shaped(last)
        lows, highs = (self._by_name(np.atleast_2d(limit).T) for limit in (low, high))
        return {name: (lows[name], highs[name]) for name in lows}

    def profile(self, name: str, points: int = 41, level: float = 0.995) -> Profile:
        """The profile log-likelihood of one parameter, out to a confidence of ``level``.

        Where a bound or a limit cuts the curve short, its last points repeat.
        """
        layout = self._estimates.model.layout
        check_choice("parameter", name, layout.entries)
        self._require(ProfileLikelihood())
        scores = np.linspace(-1, 1, check_whole("points", points, 2)) * normal_score(level)
        index = np.full((1, 1, len(self._estimates)), layout.row(name), dtype=float)
        values, drops = profile_curve(self._estimates, PARAMETER, index, scores)[:, :, 0]
        return Profile(self._shaped(values.T), self._shaped((self._estimates.loglik - drops).T))

    def with_plan(self, covariates: object, times: ArrayLike | None = None) -> Fit:
        """The same fit, with forecasts that follow a plan of future effort.

        Without a plan, and beyond its end, testing goes on at the average effort so far.

        Args:
            covariates: The same columns as in the data, with a row for each future interval.
            times: Those intervals' ends; by default they have the average length.
        """
        self._require()
        return Fit(planned(self._estimates, self._single, covariates, times), single=True)

    def next_gap(self) -> NextGap:
        """The distribution of the time to the next failure, at the estimates."""
        self._require()
        self._estimates.model.require_hazard("forecasts")
        return for_user(ModelGap(self._estimates), self._single)

    def bootstrap(self, replicates: int = 2000, seed: object = 0, cluster: object = None) -> Fit:
        """Fits to histories simulated from this one, as a batch. Those on an edge are kept."""
        self._require()
        if not self._single:
            raise JaxrelError("Take one fit from the batch first, as in fits[0].bootstrap().")
        rows = np.zeros(check_whole("replicates", replicates), dtype=int)
        return Fit(_bootstrap.replicate(self._estimates, rows, generator(seed), cluster))

    def goodness_of_fit(self, replicates: int = 500, seed: object = 0) -> GoodnessOfFit:
        """Test whether the model describes the data, by Cramér-von Mises and the bootstrap."""
        self._require_whole("A test of fit")
        self._estimates.model.require_hazard("test of fit")
        return GoodnessOfFit(
            *map(self._shaped, _bootstrap.goodness_of_fit(self._estimates, replicates, seed))
        )

    def residuals(self) -> np.ndarray:
        """Each gap less its mean, or each cumulative count less the mean value."""
        self._require_whole("A residual")
        self._estimates.model.require_hazard("residuals")
        model, points = self._estimates.model, self._estimates.optima.point

        def work(chunk: Chunk) -> np.ndarray:
            return (
                observed_on_host(chunk.series)
                - fitted_rows(model, chunk, chunk.all, points[:, chunk.rows])
            ).T

        return self._shaped(self._estimates.by_row(work).T)

    def influence(self) -> dict[str, Values]:
        """The derivative of each estimate in each gap, or each count.

        Lengthening a gap delays all that follows it. An estimate that is fixed or on an edge stays
        there, and has 0. Least-squares weights and an adaptive kernel's factors are held as they
        are. A joint fit's shared parameters move too; like `cov`, that needs a converged fit.
        """
        self._require_whole("Influence")
        if self._estimates.batch.priors is not None:
            raise JaxrelError(
                "Influence is not known for a pooled fit, where each series moves the others."
            )
        if self._estimates.recipe.coupling:
            self._require(Wald())
        with np.errstate(all="ignore"):
            return self._by_name(influence(self._estimates).mT)

    def whole_faults(self) -> Fit:
        """The best fit whose ``faults`` is a whole number, for a model that counts its faults.

        The faults still count as estimated, in the criteria and in every interval.
        """
        if self._estimates.model.fault_count is None:
            raise ModelError(f"{self.model.name} has no count of faults; its total is a mean.")
        self._require()
        return Fit(with_whole_faults(self._estimates), self._single)

    def summary(self, level: float = 0.95, method: Method | None = None) -> Tabular:
        """The table that ``print(fit)`` shows, with intervals at this level and by this method."""
        return Shown(
            summary(self, {"level": level, "method": method}) if self._single else self._table()
        )

    def plot(
        self, horizon: float | None = None, level: float = 0.95, ax: Axes | None = None
    ) -> Axes:
        """Draw the failures with the fitted curve and its forecast, and return the axes."""
        if not self._single:
            raise JaxrelError("Plot one fit at a time, such as fits[0].")
        band = level if has_intervals(self, {}) else None
        return draw_curve(self, self.model.name, self.data, horizon, band, ax)

    def to_frame(
        self, level: float | None = None, method: Method | None = None
    ) -> pandas.DataFrame:
        """One row a series, with its status, estimates and criteria.

        With a ``level``, each parameter NAME is followed by NAME_stderr, NAME_low and NAME_high. They
        are NaN where they do not hold.
        """
        import pandas

        more = {}
        if level is not None or method is not None:
            many, layout = Fit(self._estimates), self._estimates.model.layout
            limits = many.confint(level, method)
            named = {
                "stderr": many.stderr(),
                **{
                    end: {name: pair[k] for name, pair in limits.items()}
                    for k, end in enumerate(("low", "high"))
                },
            }
            more = {
                key: np.array([*layout.by_entry(own, self.model.name).values()])
                for key, own in named.items()
            }
        return pandas.DataFrame(columns(self._estimates, more), index=self._estimates.batch.labels)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its data as versioned JSON, which `jaxrel.load` reads back."""
        storage.write(storage.state_of(self._estimates, self._single), path)

    def _require_whole(self, what: str) -> None:
        self._require()
        if self._estimates.batch.start.any():
            raise DataError(
                f"{what} needs a history from time 0, and here observation starts late."
            )


def estimates_of(fit: Fit) -> Estimates:
    return fit._estimates  # noqa: SLF001


def is_single(fit: Fit) -> bool:
    return isinstance(fit.status, Status)


def require_sound(fit: Fit) -> None:
    fit._require()  # noqa: SLF001


def has_intervals(fit: Fit, options: Options) -> bool:
    """Whether the method asked for, or else the default one, holds at a single fit's status."""
    recipe = estimates_of(fit).recipe
    method = method_for(recipe, options)
    return fit.status.ok and method.refusal(recipe, fit.status) == method.refusal(recipe, None)


def summary(fit: Fit, options: Options) -> Table:
    """A single fit's table, with standard errors and intervals where they hold."""
    more: dict[str, list[float]] = {}
    if not options.get("method") and len(estimates_of(fit).model.layout) > _MOST_PROFILED:
        options = options | {"method": "wald"}
    if fit.status == Status.CONVERGED:
        more["std. error"] = _entries(fit.stderr().values())
    if has_intervals(fit, options):
        level = f"{100 * (options.get('level') or 0.95):g}%"
        with warnings.catch_warnings():  # the table says so itself
            warnings.simplefilter("ignore", UnknownAnswer)
            limits = fit.confint(**options).values()
        more |= {
            f"{level} {end}": _entries(pair[k] for pair in limits)
            for k, end in enumerate(("low", "high"))
        }
    return table_of_one(estimates_of(fit), more)


def _entries(values: Iterable[Values]) -> list[float]:
    return np.concatenate([np.ravel(value) for value in values]).tolist()


def _unpickled(
    state: storage.State, model: Model | None, labels: np.ndarray | None, code: bytes
) -> Fit:
    options = loads_in_double(code)
    estimates = storage.restored(state, model, "The pickle", options.get("objective"))
    recipe = dataclasses.replace(estimates.recipe, **options)
    batch = dataclasses.replace(estimates.batch, labels=labels)
    return Fit(dataclasses.replace(estimates, recipe=recipe, batch=batch), state["single"])
