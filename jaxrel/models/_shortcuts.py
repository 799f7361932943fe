"""Find the shortcuts that a user's formula allows, and keep them only where they hold on the data.

There are three. Units make the search the same in seconds and in years. A multiplier has a closed
form, and so leaves the search. Redundant parameters explain a flat likelihood.

A formula is first examined in a test of length 1. One with a time or a count written into it, such
as a release date, behaves otherwise further out, so it is examined again on the scale of its data.
"""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from jaxrel._errors import ModelError
from jaxrel.data._flat import FlatBatch
from jaxrel.models._dimensions import (
    Dimension,
    Slopes,
    count_powers,
    declared,
    redundant,
    time_dimensions,
)
from jaxrel.models._domains import Domain, Faults, Fraction, MeanFaults, Positive, Real
from jaxrel.models._model import ModelSpec
from jaxrel.models._poisson import ShareFound
from jaxrel.models._probe import (
    WITHIN,
    Curves,
    Probe,
    check_forward_mode,
    digest_of,
    in_period,
    trial_values,
)
from jaxrel.models._term_checks import check_padding, units_of
from jaxrel.models._terms import TermsModel
from jaxrel.models._validation import (
    check_elementwise,
    check_per_fault,
    derivative_errors,
    sound_trials,
)

Dimensions = Mapping[str, Dimension]
_WINDOW = 32.0  # the ratio of one test length that is tried to the next; each spans a thousandfold
_MOST_GUESSES = 4096  # of the parameters' units, for a formula that has no true ones


class Extent(NamedTuple):
    """The times and the counts that a formula must serve."""

    shortest: float
    longest: float
    failures: float

    @classmethod
    def of(cls, ends: np.ndarray, failures: np.ndarray) -> "Extent":
        """Rounded outward to powers of 2, so that similar data share one examination."""
        logs = np.log2(ends[ends > 0]) if (ends > 0).any() else np.zeros(1)
        most = np.log2(max(failures.max(), 4))
        return cls(
            *(2 ** np.array([np.floor(logs.min()), np.ceil(logs.max()), np.ceil(most)])).tolist()
        )

    @property
    def periods(self) -> np.ndarray:
        """Test lengths that cover the data, and the forecasts from them. The longest log's is first."""
        shorter = int(np.log(self.longest / self.shortest) / np.log(_WINDOW)) + 2
        return self.longest * _WINDOW ** np.array([*range(0, -shorter, -1), 1, 2])

    @property
    def seen(self) -> np.ndarray:
        if self.failures <= 4:
            return np.array([0.0, 4.0])
        return np.unique(np.linspace(0, self.failures, 17).round())


ANY_DATA = Extent(1e-3, 1e8, 4096)
_PLAINLY_WRONG = 0.3  # the relative error of a derivative, at the median of the trials
_UNIT = Extent(1.0, 1.0, 4)


class Shortcuts(NamedTuple):
    """The fields of `ModelSpec` that an examination fills in."""

    multiplier: str | None
    dimensions: Dimensions
    has_units: bool
    redundant: tuple[str, ...]


def validated(model: ModelSpec, covariates: tuple[str, ...] | None = None) -> ModelSpec:
    """The model as it computes now, once it has passed its checks, with its shortcuts filled in.

    A bare likelihood may read the data's ``covariates``, and so is checked only once those are known.
    """
    if model.custom_chart or (model.is_builtin and not model.is_plain_formula) or model.declared:
        return model
    if covariates is None and not model.process.has_hazard:
        return model
    given = model.with_columns(covariates or ())
    digest = "checked" if model.is_builtin else digest_of(given)
    known = vars(model).get("validated")
    if known is None or known.cache_key != f"{given.cache_key} {digest}":
        try:
            known = _examined(given, digest)
        except ModelError:
            if (stiff := given.as_stiff()) is None:
                raise
            known = _examined(stiff, digest)
        vars(known).update(public=model.public)
        vars(model)["validated"] = known
    return known


def _examined(model: ModelSpec, digest: str) -> ModelSpec:
    examiner = Examiner(model, model.multiplier) if model.can_be_probed else None
    found = (examiner.at_first() if examiner else _unprobed(model))._asdict()
    known = model.variant(digest, is_plain_formula=True, declared=(model.multiplier,), **found)
    vars(known).update(examiner=examiner)
    return known


def bound(model: ModelSpec, batch: FlatBatch) -> ModelSpec:
    """The model for this batch's columns, checked."""
    return validated(model.bound_to(batch), batch.covariate_names)


def _unprobed(model: ModelSpec) -> Shortcuts:
    """Arrays keep the units that their author declared. A bare likelihood has no multiplier to find."""
    units = None
    if model.layout.has_arrays:
        check_forward_mode(model)
    elif isinstance(model, TermsModel):
        units = units_of(model)
    if isinstance(model, TermsModel):
        check_padding(model)
    multiplier = model.multiplier if issubclass(model.process, ShareFound) else None
    return Shortcuts(multiplier, units or {}, units is not None, ())


def suited(model: ModelSpec, batch: FlatBatch) -> ModelSpec:
    """The same model, with only the shortcuts that hold on these data."""
    if model.is_builtin or not model.is_plain_formula:
        return model
    return suited_within(model, Extent.of(np.asarray(model.period(batch.end)), batch.failures))


def suited_within(model: ModelSpec, extent: Extent) -> ModelSpec:
    if model.is_builtin or not model.is_plain_formula or not model.declared:
        return model
    if model.formula is not model:
        return model.with_formula(suited_within(model.formula, extent))
    if not model.can_be_probed:
        return model
    if "examiner" not in vars(model):  # as after pickling
        vars(model)["examiner"] = Examiner(model, model.declared[0])
    had = Shortcuts(model.multiplier, model.dimensions, model.has_units, model.redundant)
    found = vars(model)["examiner"].within(had, extent)
    return model if found == had else _with(model, found)


def check_derivatives(model: ModelSpec, fixed: Collection[str] = ()) -> None:
    """Refuse a user's formula if a search would follow a derivative that is not the formula's."""
    examiner = None if model.is_builtin else vars(model.formula).get("examiner")
    for name in examiner.wrong_derivatives if examiner else ():
        if name not in fixed:
            raise ModelError(
                f"JAX's derivative by {name} is not that of the formula, so the search cannot be trusted. "
                "Look for a bisection, a rounding, a stop_gradient or a custom derivative."
            )


def without_shortcuts(model: ModelSpec) -> ModelSpec:
    """Units stay, as they only set the scale of the search."""
    formula = model.formula
    return model.with_formula(
        _with(formula, Shortcuts(None, formula.dimensions, formula.has_units, ()))
    )


def _with(model: ModelSpec, shortcuts: Shortcuts) -> ModelSpec:
    return model.revised(repr(tuple(shortcuts)), **shortcuts._asdict())


def units_in_words(model: ModelSpec) -> dict[str, str]:
    def words(name: str, domain: Domain) -> str:
        if isinstance(domain, Faults | MeanFaults):
            return "failures"
        if name in model.dimensions and model.has_units:
            words = model.dimensions[name].words
            # Terms show how a parameter goes with time, but not whether it counts failures.
            return (
                words
                if model.process.has_hazard
                else words.replace("a pure number", "free of time")
            )
        return domain.unit or ("a pure number" if model.has_units else "unknown")

    return {name: words(name, domain) for name, domain in model.domains.items()}


class Examiner:
    """Examines one formula, and remembers what it found. Trials are (trial, parameter), free of units."""

    def __init__(self, model: ModelSpec, multiplier: str | None) -> None:
        self._model, self._declared, self._probe = model, multiplier, Probe(model)
        self._domains = self._probe.domains
        # A share or a law is multiplied by ``faults`` by construction.
        self._is_share = self._probe.is_law or issubclass(model.process, ShareFound)
        self._found: dict[str, Shortcuts] = {}

    @np.errstate(all="ignore")
    def at_first(self) -> Shortcuts:
        """Without data. A formula that is 0 until some date is refused only if it is so on every scale."""
        try:
            found = self._examined(_UNIT, [1.0, 3.7], None)
        except ModelError:
            for period in _WINDOW ** np.arange(1, 8):
                with contextlib.suppress(ModelError):
                    found = self._examined(
                        Extent(period, period, 4), [period], self._guessed(period, _UNIT, {})
                    )
                    break
            else:
                raise
        if self._declared and not found.multiplier:
            raise ModelError(f"{self._declared} does not multiply the whole of {self._model.name}.")
        return found

    @functools.cached_property
    def wrong_derivatives(self) -> list[str]:
        """The parameters in which JAX's derivative is plainly not the formula's."""
        errors = derivative_errors(self._probe)
        return [name for name in self._domains if errors[name] > _PLAINLY_WRONG]

    @np.errstate(all="ignore")
    def within(self, had: Shortcuts, extent: Extent) -> Shortcuts:
        if (key := repr((had, extent))) not in self._found:
            self._found[key] = self._within(had, extent)
        return self._found[key]

    def _within(self, had: Shortcuts, extent: Extent) -> Shortcuts:
        trials, periods = trial_values(self._domains, extent.failures)[:12], list(extent.periods)
        units = {name: had.dimensions.get(name, Dimension()) for name in self._domains}
        has_units = had.has_units and self._keeps_time(trials, units, periods, extent)
        self._check_form(self._scaled(trials, units, periods[0]), periods[0], extent)
        is_sure = self._is_share or not had.multiplier
        keeps_multiplier = is_sure or self._keeps_multiplier(trials, units, periods, extent)
        if has_units and keeps_multiplier and not (had.redundant and self._probe.counts_failures):
            return had
        guessed = None if has_units else self._guessed(extent.longest, extent, had.dimensions)
        try:
            return self._examined(extent, periods, guessed)
        except ModelError:  # the trials are nowhere valid, which the data may yet be
            return Shortcuts(
                self._declared if self._is_share else None, guessed or had.dimensions, False, ()
            )

    def _examined(
        self, extent: Extent, periods: list[float], guessed: Dimensions | None
    ) -> Shortcuts:
        """With ``guessed`` units, in the first of the periods; and else in a test of length 1."""
        period = periods[0] if guessed is not None else 1.0
        trials = trial_values(self._domains, extent.failures - 4)
        values = self._scaled(trials, guessed or {}, period)
        curves = self._probe(values, period, extent.seen)
        check_elementwise(self._model, self._probe, values, period)
        sound = sound_trials(self._model, values, curves, period, extent.seen, self._probe.is_law)
        trials, values, curves = trials[sound], values[sound], curves.of_trials(sound)
        check_per_fault(self._model, values, curves, extent.seen)
        slopes, units, has_units = _slopes(values, curves), guessed or {}, False
        if guessed is None:
            found = time_dimensions(self._domains, slopes) if self._domains else {}
            if found is not None and self._keeps_time(trials, found, periods, extent):
                units, has_units = found, True
        multiplier = self._declared
        if not self._is_share:
            multiplier, units = self._multiplier(trials, units, slopes, periods, extent)
        # The trials show a formula too few of its states to say that.
        if self._probe.is_law or not self._domains or self._model.process.remembers:
            return Shortcuts(multiplier, units, has_units, ())
        tied = redundant(list(self._domains), slopes, len(trials))
        return Shortcuts(multiplier, units, has_units, tied)

    def _multiplier(
        self, trials: np.ndarray, units: Dimensions, slopes: Slopes, periods: list[float], extent: Extent
    ) -> tuple[str | None, Dimensions]:  # fmt: skip
        """The multiplier, if there is one; and the units, with their powers of the failures."""
        powers, domains = count_powers(self._domains, slopes, self._declared), self._domains
        timed = {name: units.get(name) or declared(domain) for name, domain in domains.items()}
        counted = {n: dataclasses.replace(d, count=powers.get(n, 0.0)) for n, d in timed.items()}
        # The multiplier is held at 1 during the search, so it should be one that is never 0.
        pivots = [name for name in domains if name in powers]
        pivots.sort(key=lambda name: (not isinstance(domains[name], Positive), powers[name] != 1))
        is_usable = pivots and (self._declared or not isinstance(domains[pivots[0]], Real))
        if is_usable and self._keeps_multiplier(trials, counted, periods, extent):
            return pivots[0], {name: d for name, d in counted.items() if units or d.count}
        return None, units

    def _check_form(self, values: np.ndarray, period: float, extent: Extent) -> None:
        check_elementwise(self._model, self._probe, values, period)
        check_per_fault(self._model, values, self._probe(values, period, extent.seen), extent.seen)

    def _keeps_time(
        self, trials: np.ndarray, units: Dimensions, periods: list[float], extent: Extent
    ) -> bool:
        """Whether the formula is the same in a test of each length, once its parameters are in those units."""
        plain = self._values(trials, units, 1.0, 1.0, extent)
        return all(
            _agree(self._values(trials, units, period, 1.0, extent), plain) for period in periods
        )

    def _keeps_multiplier(
        self, trials: np.ndarray, units: Dimensions, periods: list[float], extent: Extent
    ) -> bool:
        """Whether the parameters that scale with the failures multiply the whole formula."""
        # The faults left reach far beyond the data, where a cap or a late knot may lie.
        for period in (*periods, periods[-1] * 1e3, periods[-1] * 1e6):
            plain = self._values(trials, units, period, 1.0, extent)
            for factor in (2.9, 10 * extent.failures, 1e12):
                if not _agree(self._values(trials, units, period, factor, extent) / factor, plain):
                    return False
        return True

    def _values(
        self, trials: np.ndarray, units: Dimensions, period: float, factor: float, extent: Extent
    ) -> np.ndarray:
        return self._probe(self._scaled(trials, units, period, factor), period, extent.seen).value[
            ..., WITHIN
        ]

    def _scaled(
        self, trials: np.ndarray, units: Dimensions, period: float, factor: float = 1.0
    ) -> np.ndarray:
        return in_period(trials, self._domains, units, period, factor)

    def _guessed(self, period: float, extent: Extent, hints: Dimensions) -> Dimensions:
        """For a formula without true units, those in which it is of order 1 and every parameter matters.

        They only set the scale of the search, so a wrong guess cannot change what a fit means.
        """
        choices = [_plausible(domain, hints.get(name)) for name, domain in self._domains.items()]
        random = np.random.default_rng(0)
        combinations = (
            itertools.product(*choices)
            if np.prod([float(len(own)) for own in choices]) <= _MOST_GUESSES
            else (
                [own[random.integers(len(own)) * (random.random() < 0.5)] for own in choices]
                for _ in range(_MOST_GUESSES)
            )
        )
        guesses = [dict(zip(self._domains, units, strict=True)) for units in combinations]
        trial = trial_values(self._domains, extent.failures)[:1]
        values = np.concatenate([self._scaled(trial, units, period) for units in guesses])
        curves = self._probe(values, period, extent.seen[[0, -1]])
        size = np.abs(curves.value[..., WITHIN]).max(axis=(1, 2))
        effects = np.abs(curves.in_params[:, :, WITHIN] * values[:, None, None]).max(axis=(1, 2))
        misfits = np.abs(np.log(np.column_stack([size, effects / size[:, None]])))
        powers = [sum(abs(unit.time) for unit in units.values()) for units in guesses]
        scores = np.nan_to_num(misfits, nan=100, posinf=50).clip(max=100).sum(
            axis=1
        ) + 0.1 * np.array(powers)
        return guesses[int(scores.argmin())]


def _plausible(domain: Domain, hint: Dimension | None) -> list[Dimension]:
    if domain.unit or isinstance(domain, Faults):
        return [declared(domain)]
    powers = [0] if isinstance(domain, Fraction) else [0, -1, 1, -2]
    hinted = [dataclasses.replace(hint, count=0.0)] if hint else []
    return list(dict.fromkeys([*hinted, *(Dimension(float(power)) for power in powers)]))


def _agree(found: np.ndarray, expected: np.ndarray) -> bool:
    """In most trials. In a few, rounding error may swamp the formula."""
    same = np.isclose(found, expected, 1e-6, 0, equal_nan=True).all(axis=(1, 2))
    return bool(same.mean() > 0.8)


def _slopes(values: np.ndarray, curves: Curves) -> Slopes:
    value, in_log_time, in_params = (part[:, :, WITHIN] for part in curves)
    return Slopes(
        np.repeat(values, value[0].size, axis=0), value.ravel(), in_log_time.ravel(),
        in_params.reshape(value.size, values.shape[1]),
    )  # fmt: skip
