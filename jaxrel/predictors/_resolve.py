"""Everything that can be fitted and scored, by name or as an object, as a `Predictor`."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, cast

from numpy.typing import ArrayLike

from jaxrel._errors import JaxrelError, ModelError
from jaxrel.catalogue._names import find_model, spelled
from jaxrel.catalogue._standard import suited_to
from jaxrel.data._flat import FlatBatch
from jaxrel.data._histories import History
from jaxrel.data._labels import in_order_of
from jaxrel.estimation._driver import estimate_batch
from jaxrel.estimation._request import Start, recipe_for
from jaxrel.forecasting._drift import DriftingRate
from jaxrel.models._model import Model
from jaxrel.models._shortcuts import bound
from jaxrel.nonparametric._lines import LINES
from jaxrel.nonparametric._local_rate import LocalRate, LocalRatePredictor
from jaxrel.nonparametric._regression import Regression, fit_regressions
from jaxrel.objectives._objective import Objective
from jaxrel.predictors._ensemble import EnsembleFit, combined, fit_ensemble
from jaxrel.predictors._next_row import NextRow
from jaxrel.predictors._replay import Predictor, Replay
from jaxrel.results._fit import Fit, estimates_of
from jaxrel.uncertainty._prediction import NextCount, Prediction

# Memories of about 4, 16 and 64 failures. Their Pareto forecasts give every gap a chance.
_LOCAL = (LocalRate(3 / 4), LocalRate(15 / 16), LocalRate(63 / 64))


@dataclass(frozen=True, eq=False)
class Estimator:
    """A model with the options of `fit`, as a predictor for `backtest` and `Ensemble`."""

    model: str | Model
    objective: Objective | None = None
    solver: object = None
    fixed: Mapping[str, ArrayLike] | None = None
    start: Start | None = None
    search: Literal["usual", "thorough"] | None = None

    @property
    def name(self) -> str:
        name = find_model(self.model).name
        how = [self.objective._name] if self.objective else []
        if isinstance(weights := getattr(self.objective, "weights", None), str):
            how.append(weights)
        how += [f"own {option}" for option in (self.objective._code if self.objective else ())]
        how += [f"{key}={value!s}" for key, value in (self.fixed or {}).items()]
        return f"{name} ({', '.join(how)})" if how else name


@dataclass(frozen=True)
class Ensemble:
    """A mixture of predictors that uses the past alone.

    Each member's forecast is widened for the error in its parameters. The weights follow Bayes's
    rule on the members' past predictions, with a share 1/t given back to all after the t-th, so
    that a member can recover. For gaps, the mixture is then recalibrated by its own past u-plot,
    as far as doing so would have helped.

    Attributes:
        members: Names or predictors; by default every standard model that suits the data. Three
            local rates are always added.
    """

    members: Sequence[object] | None = None
    name = "ensemble"

    def __post_init__(self) -> None:
        if self.members is not None:
            object.__setattr__(self, "members", tuple(self.members))


class ModelPredictor:
    """A model, taken as true at its estimates."""

    sequential = False

    def __init__(self, options: Estimator) -> None:
        self.options, self.model = options, find_model(options.model)

    @property
    def name(self) -> str:
        return self.options.name

    @property
    def key(self) -> Hashable:
        options = self.options
        return (
            options
            if options.objective
            or options.solver
            or options.fixed
            or options.start
            or options.search
            else self.model
        )

    def fit(self, batch: FlatBatch, single: bool = False, cluster: object = None) -> Fit:
        options = self.options

        def ordered(values: Mapping[str, ArrayLike]) -> dict[str, ArrayLike]:
            return {name: in_order_of(batch.labels, name, value) for name, value in values.items()}

        recipe = recipe_for(
            bound(self.model, batch),
            len(batch),
            options.objective,
            options.solver,
            ordered(options.fixed) if isinstance(options.fixed, Mapping) else options.fixed,
            ordered(options.start) if isinstance(options.start, Mapping) else options.start,
            options.search,
        )
        return Fit(estimate_batch(recipe, batch, cluster), single)

    def predict(self, replay: Replay) -> Prediction:
        fits = replay.fits[self.key] = self.fit(replay.prefixes, cluster=replay.cluster)
        if not self.model.process.has_hazard:
            return NextRow(estimates_of(fits), replay)
        if replay.horizons is None:
            return fits.next_gap()
        return NextCount.of(estimates_of(fits), replay.horizons)


@dataclass(frozen=True)
class _RegressionPredictor:
    key: Regression
    sequential = False

    @property
    def name(self) -> str:
        return self.key.name

    def fit(self, batch: FlatBatch, single: bool = False) -> object:
        fits = fit_regressions(self.key, batch)
        return fits[0] if single else fits

    def predict(self, replay: Replay) -> Prediction:
        fits = fit_regressions(self.key, replay.prefixes)
        if replay.horizons is not None:
            raise ModelError(f"{self.name} predicts only the next gap, not a count over a horizon.")
        return fits.next_gap()


@dataclass(frozen=True)
class _EnsemblePredictor:
    key: Ensemble
    name = "ensemble"
    sequential = True

    def members(self, data: History) -> list[Predictor]:
        chosen = suited_to(data) if self.key.members is None else self.key.members
        return [*map(resolve, [*chosen, *_LOCAL])]

    def fit(self, batch: FlatBatch, single: bool = False) -> EnsembleFit:
        return fit_ensemble(self.members, batch, single)

    def predict(self, replay: Replay) -> Prediction:
        return combined(self.members(replay.data), replay)


_KINDS: dict[type, Callable[[Any], Predictor]] = {
    Estimator: ModelPredictor,
    Regression: _RegressionPredictor,
    LocalRate: LocalRatePredictor,
    Ensemble: _EnsemblePredictor,
}
_REGRESSIONS = [Regression(method, log) for log in (False, True) for method in LINES]
BY_NAME: dict[str, object] = {
    **{regression.name: regression for regression in _REGRESSIONS},
    "local-rate": LocalRate(),
    "drifting-rate": DriftingRate(),
    "ensemble": Ensemble(),
}


def resolve(given: object, **options: Any) -> Predictor:
    """``options`` are those of `Estimator`, and apply to a model alone."""
    options = {name: value for name, value in options.items() if value is not None}
    if isinstance(given, str):
        given = BY_NAME.get(spelled(given), given)
    make = next((make for kind, make in _KINDS.items() if isinstance(given, kind)), None)
    predictor = make(given) if make else given
    # A check against a protocol is slow, so the usual cases come first.
    if isinstance(predictor, str | Model) or not isinstance(predictor, Predictor):
        return ModelPredictor(Estimator(cast(str, given), **options))
    if options:
        raise JaxrelError(f"{predictor.name} takes no {' or '.join(options)}.")
    return predictor


def by_name(given: object) -> dict[str, Predictor]:
    """One predictor, a sequence of them or a mapping from labels, under names that differ."""
    if isinstance(given, Mapping):
        named = {str(label): resolve(item) for label, item in given.items()}
    else:
        named = {}
        for predictor in map(
            resolve,
            given if isinstance(given, Iterable) and not isinstance(given, str) else [given],
        ):
            if predictor.name in named:
                raise JaxrelError(
                    f"Two are named {predictor.name}; pass a mapping from labels to them."
                )
            named[predictor.name] = predictor
    if not named:
        raise JaxrelError("There is nothing to score: no model or predictor was given.")
    return named
