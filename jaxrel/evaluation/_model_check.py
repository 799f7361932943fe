"""What the author of a model needs to know before trusting it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from jaxrel._errors import JaxrelError, check_whole
from jaxrel._status import Status
from jaxrel._text import Table, number
from jaxrel.catalogue._names import find_estimable
from jaxrel.data._flat import Kind
from jaxrel.data._histories import Batch, FailureTimes, flat_of_many
from jaxrel.datasets import load
from jaxrel.estimation._driver import estimate_batch
from jaxrel.estimation._request import recipe_for
from jaxrel.models._model import Model, ModelSpec
from jaxrel.models._probe import Probe
from jaxrel.models._shortcuts import suited, units_in_words, validated
from jaxrel.models._validation import derivative_errors
from jaxrel.results._fit import Fit, estimates_of
from jaxrel.uncertainty._simulation import simulate

_LOGS = ("sys1", "ss3", "sys2", "ss1a", "sys27", "sys6", "ss1c", "sys40", "sys3", "ss4")
_INTERVALS = 50  # of a simulated log, for a model of counts alone
_DERIVATIVES = 1e-4  # the relative error that central differences should stay within


@dataclass(frozen=True)
class ModelCheck:
    """What `check_model` found.

    Attributes:
        units: Each parameter's unit, in words.
        multiplier: The parameter that scales the whole formula, if one does.
        derivative_errors: The greatest relative error in the derivative by ``t`` and by each parameter.
        params: The values simulated from. It is empty if none were given and none could be found.
        medians: The median of each parameter's estimates.
        coverage: How often its 95% interval held the true value.
        problems: A sentence for each thing that looks wrong.
    """

    units: dict[str, str] = field(repr=False)
    multiplier: str | None = field(repr=False)
    derivative_errors: dict[str, float] = field(repr=False)
    params: dict[str, float] = field(repr=False)
    medians: dict[str, float] = field(repr=False)
    coverage: dict[str, float] = field(repr=False)
    problems: list[str]
    _text: str = field(default="", repr=False)

    def __str__(self) -> str:
        return self._text


def check_model(
    model: str | Model,
    params: Mapping[str, float] | None = None,
    *,
    end: float | None = None,
    replicates: int = 100,
    seed: object = 0,
) -> ModelCheck:
    """Print a model's units and multiplier, check its derivatives, and try it on simulated logs.

    Args:
        model: A model, or a name.
        params: The values to simulate from. By default they are its estimates on one of Musa's logs.
        end: How long each simulated test runs. It is needed with ``params``.
        replicates: How many logs to simulate.
        seed: An integer or a JAX key.

    Examples:
        >>> check = jr.check_model("poisson", {"rate": 2.0}, end=50)  # doctest: +ELLIPSIS
        poisson...
    """
    spec = validated(find_estimable(model, "checked by simulation"), ())
    logs = _real_logs(spec) if end is None else Batch([FailureTimes([], end)])
    spec = suited(spec, flat_of_many(logs))
    if (params is None) != (end is None):
        raise JaxrelError("Give params= and end= together, as their units must agree.")
    check_whole("replicates", replicates)
    units, errors = units_in_words(spec), derivative_errors(Probe(spec))
    problems, notes = _problems_of_formula(spec, errors), [_multiplier_note(spec)]
    worst = max(errors.values())
    if worst < _DERIVATIVES:
        notes.append("Its derivatives agree with finite differences.")
    truth: dict[str, float] = {}
    if not spec.process.has_hazard:
        notes.append("It is a sum of terms, from which no logs can be simulated to try it on.")
    elif params is None:
        truth, end = _typical(spec)
    else:
        truth = {entry: float(value) for entry, value in spec.checked(params).items()}
    medians: dict[str, float] = {}
    coverage: dict[str, float] = {}
    if truth:
        times = None if spec.takes(Kind.TIMES) else np.linspace(0, end or 1.0, _INTERVALS + 1)[1:]
        logs = simulate(
            spec.public,
            truth,
            end=end if times is None else None,
            times=times,
            size=replicates,
            seed=seed,
        )
        fits = _fits(spec, logs)
        medians, coverage = _recovery(fits, truth)
        sound = sum(status.ok for status in fits.status)
        short = int(np.sum(fits.loglik < _fits(spec, logs, truth).loglik - 1e-3))
        notes.append(
            f"Of {replicates} simulated logs, with {np.median(logs.failures):.0f} failures at the "
            f"median, {sound} gave a sound fit."
        )
        problems += _problems_of_fits(coverage, sound, short, replicates)
    elif spec.process.has_hazard and not spec.redundant:
        problems.append(
            "It has no finite optimum on the logs tried. Give params= and end= to simulate from."
        )
    rows = [
        [
            entry,
            units[name],
            truth.get(entry),
            medians.get(entry),
            _percent(coverage.get(entry, np.nan)),
        ]
        for entry, name in spec.layout.owners.items()
    ]
    header = ["parameter", "unit", "true", "median fit", "95% interval held"]
    table = Table(spec.name, header, rows, notes + (problems or ["No problem was found."]), 2)
    print(table)
    return ModelCheck(
        units, spec.multiplier, errors, truth, medians, coverage, problems, str(table)
    )


def _real_logs(spec: ModelSpec) -> Batch:
    names = _LOGS if spec.takes(Kind.TIMES) else [f"{name}-daily" for name in _LOGS]
    return Batch([load(name) for name in names])


def _fits(spec: ModelSpec, logs: Batch, fixed: Mapping[str, float] | None = None) -> Fit:
    return Fit(estimate_batch(recipe_for(spec, len(logs), fixed=fixed), flat_of_many(logs)))


def _typical(spec: ModelSpec) -> tuple[dict[str, float], float | None]:
    """Estimates on a real log, inside their ranges if any log gives that, and the log's length."""
    fits = list(_fits(spec, _real_logs(spec)))
    for status in (Status.CONVERGED, Status.AT_BOUND):
        for fit in fits:
            if fit.status == status:
                params = {
                    name: float(value) for name, value in spec.checked(fit.params, False).items()
                }
                if spec.fault_count:
                    params[spec.fault_count] = float(np.ceil(params[spec.fault_count]))
                return params, fit.data.end
    return {}, None


def _recovery(fits: Fit, truth: Mapping[str, float]) -> tuple[dict[str, float], dict[str, float]]:
    sound = np.flatnonzero([status.ok for status in fits.status])
    if not len(sound):
        return {}, {}
    fits, layout = fits[sound], estimates_of(fits).model.layout
    medians = dict(
        zip(
            layout.entries,
            np.median(estimates_of(fits).optima.params, axis=1).tolist(),
            strict=True,
        )
    )
    limits = fits.confint()
    low, high = (layout.by_entry({name: limits[name][k] for name in limits}, "") for k in (0, 1))
    coverage = {
        name: float(np.mean((low[name] <= value) & (value <= high[name])))
        for name, value in truth.items()
    }
    return medians, coverage


def _multiplier_note(spec: ModelSpec) -> str:
    if spec.multiplier:
        return f"{spec.multiplier} sets the overall level, so the search is spared one dimension."
    if not spec.can_be_probed:
        return "It is not searched for a parameter that multiplies it."
    return "No parameter multiplies the whole formula."


def _problems_of_formula(spec: ModelSpec, errors: Mapping[str, float]) -> list[str]:
    problems = [
        f"The derivative by {name} is off by {number(error, 2)} of its size. "
        "Look for a custom derivative, a stop_gradient or a jump."
        for name, error in errors.items()
        if not error < _DERIVATIVES
    ]
    if not (spec.has_units or spec.layout.has_arrays or not spec.has_likelihood):
        problems.append(
            "No choice of units makes it mean the same in hours and in days, so its fit depends "
            "on the unit of time. That is as it should be if a time is written into it."
        )
    if spec.redundant:
        problems.append(
            f"No data can tell {' and '.join(spec.redundant)} apart. Merge them, or fix one."
        )
    return problems


def _problems_of_fits(
    coverage: Mapping[str, float], sound: int, short: int, size: int
) -> list[str]:
    least = 0.95 - 3 * np.sqrt(0.95 * 0.05 / max(sound, 1))  # three standard errors
    problems = [
        f"The interval for {name} held only {share:.0%} of the time. "
        'Try method="bootstrap", or a model with fewer parameters.'
        for name, share in coverage.items()
        if share < least
    ]
    if sound < 0.9 * size:
        problems.append(f"{size - sound} of the {size} fits were not sound.")
    if short:
        problems.append(
            f'{short} fits ended below the true values\' likelihood. Use search="thorough".'
        )
    return problems


def _percent(share: float) -> str:
    return "-" if np.isnan(share) else f"{share:.0%}"
