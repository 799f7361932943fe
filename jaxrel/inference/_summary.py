"""A fit in words and as a table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxrel._text import Table, number
from jaxrel.inference._estimates import Estimates
from jaxrel.inference._status import STATUSES, Status

if TYPE_CHECKING:
    from jaxrel.inference._fit import Fit
    from jaxrel.inference._forecasts import Options

_SHOWN = 10


def message(estimates: Estimates, row: int) -> str:
    status, reason = STATUSES[estimates.optima.code[row]], estimates.optima.reason[row]
    if status == Status.CONVERGED:
        return reason or status.advice
    sentences = [reason]
    if status.ok:
        params = dict(zip(estimates.model.domains, estimates.optima.params[:, row], strict=True))
        if edge := estimates.edge_names[row]:
            no_growth = ", which has no growth" if edge == "poisson" else ""
            sentences.append(f"The fit has become the {edge} model{no_growth}.")
        if params.get("faults") == np.inf:
            sentences.append("The data set no limit on the faults.")
        elif (
            estimates.model._fault_count
            and params[estimates.model._fault_count] == estimates.failures[row]
        ):
            sentences.append("It takes every fault to have been found.")
    return " ".join(filter(None, [*sentences, status.advice]))


def describe(fit: Fit, options: Options | None = None) -> Table:
    recipe = fit._estimates.recipe
    batch = fit._estimates.batch
    title = f"{fit.model.name}, by {recipe.method}" + (
        "" if batch._errors[0] else f", on {fit.data._describe()}"
    )
    notes = [f"{fit.status}: {fit.message}"]
    if fit.status == Status.NOT_ESTIMABLE:
        return Table(title, [], [], notes)
    header, rows = (
        ["parameter", "estimate"],
        [[name, number(value, 6)] for name, value in fit.params.items()],
    )
    if fit.status == Status.CONVERGED:
        header.append("std. error")
        for row, error in zip(rows, fit.stderr().values(), strict=True):
            row.append(number(error))
    if has_intervals(fit, options):
        level = f"{100 * ((options or {}).get('level') or 0.95):g}%"
        header += [f"{level} low", f"{level} high"]
        for row, limits in zip(rows, fit.confint(**(options or {})).values(), strict=True):  # type: ignore[arg-type]
            row += map(number, limits)
    for row in rows:
        row[0] += " (fixed)" if not np.isnan(recipe.fixed.get(row[0], np.nan)) else ""
    scores = f"log-likelihood {fit.loglik:.3f}"
    if np.isfinite(fit.aic):
        scores += f", AIC {fit.aic:.2f}, BIC {fit.bic:.2f}"
    if (test := fit.goldfeld_quandt) and np.isfinite(test.p_value):
        scores += f"; Goldfeld-Quandt F {number(test.statistic)}, p {number(test.p_value, 2)}"
    return Table(title, header, rows, [scores, *notes])


def has_intervals(fit: Fit, options: Options | None) -> bool:
    """Whether the method asked for, or else the default one, applies to this fit."""
    default = "profile" if fit._estimates.recipe.maximises_likelihood else "wald"
    method = (options or {}).get("method") or default
    return fit.status == Status.CONVERGED or (fit.status.ok and method != "wald")


def tabulate(fits: Fit) -> Table:
    counts = np.bincount(fits._estimates.optima.code, minlength=len(STATUSES))
    tally = ", ".join(
        f"{count:,} {status}" for status, count in zip(STATUSES, counts, strict=True) if count
    )
    labels = fits.data.labels
    rows = [
        [
            str(row if labels is None else labels[row]),
            str(fit.status),
            *fit.params.values(),
            f"{fit.loglik:.2f}" if fit.status.ok else "-",
        ]
        for row, fit in enumerate(fits[:_SHOWN])
    ]
    more = [f"... and {len(fits) - _SHOWN:,} more; see to_frame()."] if len(fits) > _SHOWN else []
    header = ["series", "status", *fits.model.domains, "loglik"]
    return Table(
        f"{fits.model.name} on {len(fits):,} series: {tally}", header, rows, more, labels=2
    )
