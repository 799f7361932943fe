"""How each parameter of a formula scales with time and with the number of failures.

A formula that means the same in any unit of time has a symmetry: stretching time can be undone by
changing its parameters. To first order that is a linear equation in the parameters' exponents, which
least squares solves from the formula's derivatives. Multiplying the whole formula works likewise.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from jaxrel._typing import Array, Scalar, namespace
from jaxrel.models._domains import POWERS, Domain, Faults, Fraction, Real

Kind = Literal["power", "shift", "log"]
_EXACT = 1e-7  # the relative residual of a true symmetry


@dataclass(frozen=True)
class Dimension:
    """A parameter's unit: time^p · failures^count, where p = time + Σ factor·(another parameter).

    Time enters as a "power" of the test's length, as a "shift" by its log, or as a power that
    scales the parameter's "log", as for b in b**t.
    """

    time: float = 0.0
    per: tuple[tuple[str, float], ...] = ()
    count: float = 0.0
    kind: Kind = "power"

    def scaled(self, value: Scalar, others: Mapping[str, Array], log_period: Array) -> Array:
        """From a unit-free value to the parameter. A negative ``log_period`` goes back."""
        xp = namespace(log_period)
        change = (self.time + sum(factor * others[name] for name, factor in self.per)) * log_period
        if self.kind == "shift":
            return value + change
        return value * xp.exp(change) if self.kind == "power" else value ** xp.exp(change)

    @property
    def unit(self) -> str | None:
        """Its time part as a `Domain` spells it, if one can."""
        if self.per or self.kind == "log":
            return None
        units = (
            {1.0: "log time"} if self.kind == "shift" else {float(p): u for u, p in POWERS.items()}
        )
        return units.get(self.time)

    @property
    def words(self) -> str:
        terms = [f"{self.time:g}"] * bool(self.time) + [
            f"{factor:+g}·{name}".replace("1·", "") if abs(factor) == 1 else f"{factor:+g}·{name}"
            for name, factor in self.per
        ]
        power = "".join(terms).removeprefix("+")
        forms = {"power": "time^({})", "shift": "({})·log time", "log": "exp(time^({}))"}
        time = self.unit or (power and forms[self.kind].format(power))
        count = {0: "", 1: "failures"}.get(self.count, f"failures^({self.count:g})")  # type: ignore[call-overload]
        return " × ".join(filter(None, [count, time])) or "a pure number"


class Slopes(NamedTuple):
    """A formula at some trial parameters and times, with one row for each pair."""

    params: np.ndarray  # (row, parameter)
    value: np.ndarray
    in_log_time: np.ndarray
    in_params: np.ndarray  # (row, parameter)
    # If not 0, the rows are of so many trials in turn, and only their differences need be explained.
    compared: int = 0


def time_dimensions(domains: Mapping[str, Domain], slopes: Slopes) -> dict[str, Dimension] | None:
    """The simplest symmetry that agrees with the units declared, or None if there is none."""
    names, target = list(domains), -slopes.in_log_time
    found = {name: declared(domain) for name, domain in domains.items()}
    terms: list[tuple[str, Kind, str | None]] = []
    for k, (name, domain) in enumerate(domains.items()):
        if domain.unit:
            target = target - found[name].time * _generator(slopes, k, found[name].kind)
        elif not isinstance(domain, Faults):
            kinds: list[Kind] = (
                ["log"]
                if isinstance(domain, Fraction)
                else ["power", "shift" if isinstance(domain, Real) else "log"]
            )
            terms += [
                (name, kind, other) for kind in kinds for other in (None, *names) if other != name
            ]
    terms.sort(key=lambda term: (term[1] == "power", term[2] is None))
    columns = [
        _generator(slopes, names.index(name), kind)
        * (slopes.params[:, names.index(other)] if other else 1)
        for name, kind, other in terms
    ]
    if (exponents := _sparsest(columns, target, slopes)) is None:
        return None
    for place, exponent in exponents.items():
        name, kind, other = terms[place]
        old = found[name]
        per = (*old.per, (other, exponent)) if other else old.per
        found[name] = Dimension(old.time if other else exponent, per, kind=kind)
    return found


def count_powers(
    domains: Mapping[str, Domain], slopes: Slopes, kept: str | None
) -> dict[str, float]:
    """The powers of a factor by which parameters must grow, to multiply the formula by that factor.

    Where there is a choice, ``kept`` is among them, and else the earliest are.
    """
    names = [name for name, d in domains.items() if not isinstance(d, Faults | Fraction)]
    names = [name for name in names if domains[name].unit != "log time"]
    names = [kept] if kept else names[::-1]
    columns = [_generator(slopes, list(domains).index(name), "power") for name in names]
    return {
        names[k]: power for k, power in (_sparsest(columns, slopes.value, slopes) or {}).items()
    }


def redundant(names: Sequence[str], slopes: Slopes, trials: int) -> tuple[str, ...]:
    """The parameters that can change together without changing the formula, at every trial."""
    involved = np.zeros(len(names), dtype=bool)
    for jacobian in (slopes.in_params * np.abs(slopes.params)).reshape(trials, -1, len(names)):
        _, strengths, directions = np.linalg.svd(jacobian, full_matrices=False)
        if not (null := strengths <= 1e-13 * strengths[0]).any():
            return ()
        involved |= (np.abs(directions[null]) > 0.01).any(axis=0)
    return tuple(name for name, is_involved in zip(names, involved, strict=True) if is_involved)


def declared(domain: Domain) -> Dimension:
    if domain.unit == "log time":
        return Dimension(1.0, kind="shift")
    return Dimension(POWERS[domain.unit])


def _generator(slopes: Slopes, k: int, kind: Kind) -> np.ndarray:
    """The formula's change as parameter k starts to scale in this way."""
    value = slopes.params[:, k]
    return (
        slopes.in_params[:, k]
        * {"power": value, "shift": 1.0, "log": value * np.log(np.abs(value))}[kind]
    )


def _sparsest(
    columns: list[np.ndarray], target: np.ndarray, slopes: Slopes
) -> dict[int, float] | None:
    """Coefficients that give the target exactly, dropping each column in turn if it can be spared."""
    size = (
        np.abs(slopes.in_log_time) + np.abs(slopes.in_params * slopes.params).sum(axis=1) + 1e-300
    )
    table = np.vstack([*columns, target])
    if slopes.compared:
        by_trial = table.reshape(len(table), slopes.compared, -1)
        table = (by_trial - by_trial.mean(axis=1, keepdims=True)).reshape(table.shape)
        size = size + size.mean()
    matrix, target = (table[:-1] / size).T, table[-1] / size

    def solved(kept: list[int]) -> np.ndarray | None:
        coefficients = np.linalg.lstsq(matrix[:, kept], target)[0]
        return (
            coefficients if np.abs(matrix[:, kept] @ coefficients - target).max() < _EXACT else None
        )

    kept = list(range(len(columns)))
    for place in range(len(columns)):
        if solved(fewer := [k for k in kept if k != place]) is not None:
            kept = fewer
    if (coefficients := solved(kept)) is None:
        return None
    # Exponents are simple fractions, unless the formula has some other constant in a power.
    nearest = np.round(coefficients * 12) / 12
    exponents = np.where(np.abs(nearest - coefficients) < 1e-6, nearest, coefficients)
    return dict(zip(kept, exponents.tolist(), strict=True))
