"""Estimates in words and as tables."""

from collections.abc import Mapping

import numpy as np

from jaxrel._status import STATUSES, Status
from jaxrel._text import Table, number
from jaxrel.data._histories import describe, history_at
from jaxrel.estimation._estimates import Estimates
from jaxrel.uncertainty._dispersion import plain_overdispersion
from jaxrel.uncertainty._information import effective_parameters

_SHOWN = 10
_ASTRONOMICAL = 1e6  # faults for each one found


def messages(estimates: Estimates) -> np.ndarray:
    """Each fit's `message`, and any doubt of the Poisson law."""
    found = np.array([message(estimates, row) for row in range(len(estimates))], dtype=object)
    ratios = plain_overdispersion(estimates)
    for row in np.flatnonzero(~np.isnan(ratios)):
        found[row] += (
            f" The counts vary {ratios[row]:.1f} times as much about this curve as a Poisson process allows, "
            "so its intervals are too narrow. Fit jaxrel.overdispersed(model)."
        )
    return found


def message(estimates: Estimates, row: int) -> str:
    """What happened in one fit, and what to do about it."""
    status, model = STATUSES[estimates.optima.code[row]], estimates.model
    sentences = [estimates.optima.reason[row]]
    is_late = estimates.batch.starts is not None and estimates.batch.starts[row] > 0
    params = dict(zip(model.layout.entries, estimates.optima.params[:, row], strict=True))
    faults, found = params.get(str(model.fault_count), np.nan), estimates.failures[row]
    if status.ok and estimates.overflows[row]:
        return (
            "Observation starts so far into the tail that the faults before it are too many for a "
            "float. The forecasts and the faults left are sound."
        )
    if status.ok and status != Status.CONVERGED:
        if edge := estimates.edge_names[row]:
            no_growth = ", which has no growth" if edge == "poisson" else ""
            sentences.append(f"The fit has become the {edge} model{no_growth}.")
        if params.get("faults") == np.inf:
            sentences.append("The data set no limit on the faults.")
        elif faults == found:
            sentences.append("It takes every fault to have been found.")
    elif status.ok and params.get("faults", 0) > _ASTRONOMICAL * found and not is_late:
        sentences.append(
            "This is a true optimum, but with so many faults that in practice the data set no limit on them."
        )
    if status != Status.CONVERGED or not sentences[0]:
        sentences.append(status.advice)
    if status == Status.NOT_CONVERGED and estimates.recipe.solver not in (None, "newton"):
        sentences.append("The default solver may do better.")
    if status == Status.NOT_CONVERGED and estimates.recipe.objective._code:
        sentences.append("A loss or a penalty must be smooth; an absolute value is not.")
    if status == Status.CONVERGED and not model.has_likelihood:
        sentences.append(
            "They take the rows' errors as independent. Those of cumulative counts are not, and need "
            "LeastSquares."
        )
    return " ".join(filter(None, sentences))


def criteria(estimates: Estimates) -> dict[str, np.ndarray]:
    """AIC, AICc and BIC. They are NaN unless the fit is a sound maximum of the likelihood."""
    free, size = effective_parameters(estimates), estimates.batch.size
    spare = size - free - 1
    penalties = {
        "aic": 2 * free,
        "aicc": np.where(spare > 0, 2 * free * size / np.maximum(spare, 1), np.inf),
        "bic": free * np.log(np.maximum(size, 1)),
    }
    deviance = np.where(
        estimates.ok & estimates.recipe.maximises_likelihood, -2 * estimates.loglik, np.nan
    )
    return {name: penalty + deviance for name, penalty in penalties.items()}


def columns(
    estimates: Estimates, more: Mapping[str, np.ndarray] | None = None
) -> dict[str, np.ndarray]:
    """One entry a series. A parameter that has another column's name gets the suffix _estimate.

    ``more`` are (entry, series), and follow each parameter under its name and their own.
    """
    batch = estimates.batch
    before = {
        "model": np.full(len(batch), estimates.recipe.model.name),
        "status": np.array(STATUSES)[estimates.optima.code],
    }
    after = {
        "loglik": estimates.loglik.copy(),
        **(criteria(estimates) if estimates.recipe.maximises_likelihood else {}),
        "failures": np.ma.array(batch.failures, mask=batch.invalid),
        "end": np.where(batch.invalid, np.nan, batch.end),
        "message": messages(estimates),
    }
    own = {}
    for row, name in enumerate(estimates.model.layout.entries):
        own[f"{name}_estimate" if name in before | after else name] = estimates.optima.params[
            row
        ].copy()
        own |= {f"{name}_{suffix}": values[row] for suffix, values in (more or {}).items()}
    return before | own | after


def table_of_one(estimates: Estimates, more: Mapping[str, list[float]]) -> Table:
    """``more`` are columns to set beside the estimates."""
    recipe, batch, status = estimates.recipe, estimates.batch, STATUSES[estimates.optima.code[0]]
    data = "" if batch.errors[0] else f", on {describe(history_at(batch, 0))}"
    title = f"{recipe.model.name}, by {recipe.method}{data}"
    notes = [f"{status}: {messages(estimates)[0]}"]
    if status == Status.NOT_ESTIMABLE:
        return Table(title, [], [], notes)
    held = " (joint)" if recipe.coupling else " (fixed)"
    rows = [
        [
            name + held * bool(~np.isnan(recipe.fixed.get(name, np.nan))),
            number(value, 6),
            *map(number, rest),
        ]
        for name, value, *rest in zip(
            recipe.model.layout.entries, estimates.optima.params[:, 0], *more.values(), strict=True
        )
    ]
    scores = f"log-likelihood {estimates.loglik[0]:.3f}"
    (aic, _, bic) = (c[0] for c in criteria(estimates).values())
    if not recipe.model.has_likelihood and batch.weights is not None:
        scores = f"loss {number(estimates.optima.loss[0] / batch.weights[0, 0], 6)}"
    if np.isfinite(aic):
        scores += f", AIC {aic:.2f}, BIC {bic:.2f}"
    statistic, _, p_value = estimates.test[:, 0]
    if np.isfinite(p_value):
        scores += f"; Goldfeld-Quandt F {number(statistic)}, p {number(p_value, 2)}"
    if any(np.isnan(column).any() for name, column in more.items() if "%" in name):
        notes.append(
            "A limit shown as - is unknown: the likelihood could not be computed on the way to it."
        )
    return Table(title, ["parameter", "estimate", *more], rows, [scores, *notes])


def table_of_many(estimates: Estimates) -> Table:
    optima, labels, size = estimates.optima, estimates.batch.labels, len(estimates)
    counts = np.bincount(optima.code, minlength=len(STATUSES))
    tally = ", ".join(
        f"{count:,} {status}" for status, count in zip(STATUSES, counts, strict=True) if count
    )
    rows = [
        [
            str(row if labels is None else labels[row]),
            str(STATUSES[optima.code[row]]),
            *optima.params[:, row],
            f"{estimates.loglik[row]:.2f}" if estimates.ok[row] else "-",
        ]
        for row in range(min(size, _SHOWN))
    ]
    more = [f"... and {size - _SHOWN:,} more; see to_frame()."] if size > _SHOWN else []
    header = ["series", "status", *estimates.model.layout.entries, "loglik"]
    return Table(
        f"{estimates.recipe.model.name} on {size:,} series: {tally}", header, rows, more, labels=2
    )
