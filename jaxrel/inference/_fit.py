"""The result of `fit` and `fit_many`."""

from __future__ import annotations

import dataclasses
import functools
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxrel._errors import JaxrelError, ModelError, check_choice, check_whole
from jaxrel._text import Table, Tabular
from jaxrel._typing import Array
from jaxrel.inference import _bootstrap, _intervals
from jaxrel.inference._allocation import planned
from jaxrel.inference._bootstrap import GoodnessOfFit
from jaxrel.inference._estimates import Estimates, Recipe
from jaxrel.inference._estimation import estimate_batch
from jaxrel.inference._forecasts import Forecasts
from jaxrel.inference._functional import influence
from jaxrel.inference._information import parameter_covariance
from jaxrel.inference._kernels import Chunk
from jaxrel.inference._prediction import ModelGap, NextCount, NextGap
from jaxrel.inference._problem import box_of
from jaxrel.inference._quantities import PARAMETER
from jaxrel.inference._reweighting import fitted_rows
from jaxrel.inference._scan import scan_limits
from jaxrel.inference._simulation import generator
from jaxrel.inference._status import STATUSES
from jaxrel.inference._summary import describe, message, tabulate
from jaxrel.models._model import Model
from jaxrel.objectives._goldfeld_quandt import GoldfeldQuandt
from jaxrel.objectives._least_squares import observed_on_host

if TYPE_CHECKING:
    import pandas


class Profile(NamedTuple):
    """A profile likelihood: a parameter's values, and the best log-likelihood at each."""

    values: Array
    loglik: Array


class Fit(Forecasts, Tabular):
    """A fitted model, or a batch of them.

    In a batch every field has a leading axis, and ``len``, indexing and iteration work.
    """

    def __init__(self, estimates: Estimates, single: bool = False) -> None:
        self._estimates, self._single = estimates, single

    def __reduce__(self) -> tuple[Any, ...]:
        # A fit taken from a batch shares that batch's arrays, which should not travel with it.
        batch = self._estimates.batch._compact()
        return Fit, (dataclasses.replace(self._estimates, batch=batch), self._single)

    def __len__(self) -> int:
        if self._single:
            raise TypeError("A single fit has no length.")
        return len(self._estimates)

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: Any) -> Fit:
        rows = np.arange(len(self))[index]
        return Fit(self._estimates.take(np.atleast_1d(rows)), single=rows.ndim == 0)

    def __iter__(self) -> Iterator[Fit]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        what = self.status if self._single else f"{len(self):,} series"
        return f"<Fit {self.model.name}: {what}>"

    def _table(self) -> Table:
        return describe(self) if self._single else tabulate(self)

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._estimates.recipe.model

    @property
    def data(self) -> Any:
        """The history, or the batch."""
        return self._estimates.batch[0] if self._single else self._estimates.batch

    @property
    def params(self) -> dict[str, Any]:
        """The estimates by name. One that the data drive to a limit is ``inf``, or 0."""
        return self._by_name(self._estimates.optima.params.copy())

    @functools.cached_property
    def status(self) -> Any:
        """A `Status`."""
        return self._shaped(np.array(STATUSES, dtype=object)[self._estimates.optima.code])

    @functools.cached_property
    def message(self) -> Any:
        """What happened, and what to do about it."""
        rows = range(len(self._estimates))
        return self._shaped(np.array([message(self._estimates, row) for row in rows], dtype=object))

    @property
    def reduces_to(self) -> Any:
        """The name of the simpler model that the fit has become on an edge, or None."""
        return self._shaped(self._estimates.edge_names)

    @property
    def loglik(self) -> Any:
        """The log-likelihood at the estimates, with every constant; in a limit, its supremum."""
        return self._shaped(self._estimates.loglik.copy())

    @property
    def aic(self) -> Any:
        """Akaike's criterion. Like the next two, it is NaN unless the fit is a sound maximum."""
        return self._criterion(2 * self._estimates.free)

    @property
    def aicc(self) -> Any:
        """AIC corrected for few observations: failures for times, and intervals for counts."""
        free, size = self._estimates.free, self._estimates.batch._size
        spare = size - free - 1
        return self._criterion(np.where(spare > 0, 2 * free * size / np.maximum(spare, 1), np.inf))

    @property
    def bic(self) -> Any:
        """Schwarz's criterion, with the observations counted as for `aicc`."""
        return self._criterion(
            self._estimates.free * np.log(np.maximum(self._estimates.batch._size, 1))
        )

    @property
    def goldfeld_quandt(self) -> GoldfeldQuandt | None:
        """The test that gated a least-squares fit's weights, if one did."""
        if getattr(self._estimates.recipe.objective, "gate", None) is None:
            return None
        return GoldfeldQuandt(*map(self._shaped, self._estimates.test))

    def cov(self, information: str = "observed") -> Array:
        """The estimates' covariance matrix, in the order of `params`.

        It is the inverse of the ``"observed"`` or ``"expected"`` Fisher information, or for least
        squares the sandwich. On an edge a single fit raises, and a batch has NaN.
        """
        self._require_interior()
        with np.errstate(all="ignore"):
            return self._shaped(parameter_covariance(self._estimates, information).T)

    def stderr(self, information: str = "observed") -> dict[str, Any]:
        """Standard errors by name; see `cov`."""
        variances = np.diagonal(self.cov(information), axis1=-2, axis2=-1)
        errors = np.sqrt(np.atleast_2d(variances).T)
        if self._estimates.recipe.scans:  # the likelihood has no curvature in it
            errors[-1] = np.nan
        return self._by_name(errors)

    def confint(
        self, level: float = 0.95, method: Any = None, **options: Any
    ) -> dict[str, tuple[Any, Any]]:
        """``(low, high)`` for each parameter, by the profile likelihood unless told otherwise.

        The options are those of the forecasts.
        """
        indices = np.arange(len(self.model.domains))
        _, low, high = self._answer(
            PARAMETER, (indices,), {**options, "level": level, "method": method}
        )
        if self._estimates.recipe.scans and method != "bootstrap":
            side = options.get("side", "both")
            drop = _intervals.normal_score(level, side) ** 2 / 2
            first, last = scan_limits(self._estimates, estimate_batch, drop)
            low[..., -1] = -np.inf if side == "upper" else self._shaped(first)
            high[..., -1] = np.inf if side == "lower" else self._shaped(last)
        lows, highs = (self._by_name(np.atleast_2d(limit).T) for limit in (low, high))
        return {name: (lows[name], highs[name]) for name in lows}

    def profile(self, name: str, points: int = 41, level: float = 0.995) -> Profile:
        """The profile log-likelihood of one parameter, out to a confidence of ``level``.

        Where a bound or a limit cuts the curve short, its last points repeat.
        """
        check_choice("parameter", name, self.model.domains)
        self._require_sound()
        self._require_likelihood("A profile")
        scores = np.linspace(-1, 1, check_whole("points", points, 2)) * _intervals.normal_score(
            level
        )
        index = np.full(
            (1, 1, len(self._estimates)), list(self.model.domains).index(name), dtype=float
        )
        values, drops = _intervals.profile_curve(self._estimates, PARAMETER, index, scores)[:, :, 0]
        return Profile(self._shaped(values.T), self._shaped((self._estimates.loglik - drops).T))

    def with_plan(self, covariates: Any, times: Any = None) -> Fit:
        """The same fit, with forecasts that follow a plan of future effort.

        Without a plan, and beyond its end, testing goes on at the average effort so far.

        Args:
            covariates: The same columns as in the data, with a row for each future interval.
            times: Those intervals' ends; by default they have the average length.
        """
        return Fit(planned(self, covariates, times), single=True)

    def next_gap(self) -> NextGap:
        """The distribution of the time to the next failure, at the estimates."""
        self._require_sound()
        return ModelGap(self._estimates)._for(self._single)

    def _next_count(self, horizon: Array) -> NextCount:
        return NextCount.of(self._estimates, horizon)

    def bootstrap(self, replicates: int = 2000, seed: Any = 0, cluster: Any = None) -> Fit:
        """Fits to histories simulated from this one, as a batch. Those on an edge are kept."""
        self._require_sound()
        if not self._single:
            raise JaxrelError("Take one fit from the batch first, as in fits[0].bootstrap().")
        rows = np.zeros(check_whole("replicates", replicates), dtype=int)
        return Fit(_bootstrap.replicate(self._estimates, rows, generator(seed), cluster))

    def goodness_of_fit(self, replicates: int = 500, seed: Any = 0) -> GoodnessOfFit:
        """Test whether the model describes the data, by Cramér-von Mises and the bootstrap."""
        self._require_sound()
        return GoodnessOfFit(
            *map(self._shaped, _bootstrap.goodness_of_fit(self._estimates, replicates, seed))
        )

    def residuals(self) -> Array:
        """Each gap less its mean, or each cumulative count less the mean value."""
        self._require_sound()
        model, points = self._estimates.model, self._estimates.optima.point

        def work(chunk: Chunk) -> Array:
            return (
                observed_on_host(chunk.series)
                - fitted_rows(model, chunk, chunk.all, points[:, chunk.rows])
            ).T

        return self._shaped(self._estimates.by_row(work).T)

    def influence(self) -> dict[str, Array]:
        """The derivative of each estimate in each gap, or each count.

        Lengthening a gap delays all that follows it. An estimate on an edge stays there, and has 0.
        """
        self._require_sound()
        estimates, count = self._estimates, len(self.model.domains)
        box, (point, drift, params, *_) = (
            box_of(estimates.model._axes, estimates.pins),
            estimates.optima,
        )
        free = (point > box.lower) & (point < box.upper) & (np.abs(drift) < 0.5)

        def work(chunk: Chunk) -> Array:
            flat = chunk.run(
                influence,
                (estimates.problem,),
                chunk.all,
                point[:, chunk.rows],
                free[:, chunk.rows],
            )
            stays = (np.isinf(params) | (params == 0))[:, None, chunk.rows]
            return np.where(stays, 0.0, flat.reshape(count, -1, len(chunk.rows)))

        return self._by_name(estimates.by_row(work, (count,)).mT)

    def whole_faults(self) -> Fit:
        """The best fit whose ``faults`` is a whole number, for a model that counts its faults."""
        estimates, name = self._estimates, self.model._fault_count
        if name is None:
            raise ModelError(f"{self.model.name} has no count of faults; its total is a mean.")
        self._require_sound()
        size = len(estimates)
        twice = estimates.take(np.tile(np.arange(size), 2))
        faults = np.atleast_1d(self.params[name])
        fixed = twice.recipe.fixed | {name: np.concatenate([np.floor(faults), np.ceil(faults)])}
        both = estimate_batch(Recipe(self.model, twice.recipe.objective, fixed), twice.batch)
        down, up = both.optima.loss.reshape(2, size)
        return Fit(both.take(np.arange(size) + size * (up < down)), self._single)

    def to_frame(self) -> pandas.DataFrame:
        """One row a series, with its status, estimates and criteria."""
        import pandas

        return pandas.DataFrame(self._columns(), index=self._estimates.batch.labels)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its data as versioned JSON, which `jaxrel.load` reads back."""
        from jaxrel.inference._storage import save

        save(self, path)

    def _columns(self) -> dict[str, Array]:
        batch, many = self._estimates.batch, Fit(self._estimates)
        criteria = ("aic", "aicc", "bic") if self._estimates.recipe.maximises_likelihood else ()
        invalid = batch._errors.astype(bool)
        return {
            "model": np.full(len(batch), self.model.name),
            "status": many.status.astype(str),
            **many.params,
            **{name: getattr(many, name) for name in ("loglik", *criteria)},
            "failures": np.ma.array(batch.failures, mask=invalid),
            "end": np.where(invalid, np.nan, batch.end),
            "message": many.message,
        }

    def _by_name(self, rows: Array) -> dict[str, Any]:
        return dict(zip(self.model.domains, map(self._shaped, rows), strict=True))

    def _criterion(self, penalty: Array) -> Any:
        sound = self._estimates.ok & self._estimates.recipe.maximises_likelihood
        return self._shaped(np.where(sound, penalty - 2 * self._estimates.loglik, np.nan))
