"""Say what is wrong with a user's formula, and at which point that shows."""

import numpy as np

from jaxrel._errors import ModelError
from jaxrel.models._markov import Markov, PerFault
from jaxrel.models._model import ModelSpec
from jaxrel.models._poisson import ShareFound
from jaxrel.models._probe import TIMES, TRIALS, WITHIN, Curves, Probe, own_domains, trial_values

_KEPT = 12  # of the sound trials: the most ordinary, where rounding does least harm


def sound_trials(
    model: ModelSpec, trials: np.ndarray, curves: Curves, period: float, seen: np.ndarray, is_law: bool
) -> np.ndarray:  # fmt: skip
    """Where the formula is valid. If that is nowhere, raise the first fault."""
    value, own = curves.value, list(own_domains(model))
    within = (TIMES > 0) & (TIMES <= 1)
    size = np.abs(np.nan_to_num(value[..., -2:-1]))
    finite = np.isfinite(value + curves.in_log_time + curves.in_params.sum(axis=-1))
    rises = np.diff(value, axis=-1, prepend=np.nan)
    level = ~(rises[..., within] > 0).any(axis=-1, keepdims=True)
    faults = [
        (within & ~finite, "returns NaN or infinity, or has no derivative, at every trial value"),
        (
            within & ((rises < -1e-12 * size) | level),
            model.process.not_rising,
        ),
    ]
    if not is_law:
        advice = "Subtract its value there"
        faults.append(
            ((TIMES == 0) & (np.abs(value) > 1e-9 * (1 + size)), f"must be 0 at time 0. {advice}")
        )
    if not is_law and issubclass(model.process, ShareFound):
        advice = 'If it is the expected number of failures, pass returns="mean"'
        faults.append((value > 1 + 1e-9, f"exceeds 1, so it is no share of the faults. {advice}"))
    sound = np.ones(len(trials), dtype=bool)
    for wrong, words in faults:
        if not (still := sound & ~wrong.any(axis=(1, 2))).any():
            trial = int(np.argmax(sound))
            row, column = np.argwhere(wrong[trial])[0]
            point = [f"t={TIMES[column] * period:g}"]
            point += [f"i={seen[row]:g}"] * issubclass(model.process, Markov)
            point += [f"{name}={x:.4g}" for name, x in zip(own, trials[trial], strict=True)]
            cause = model.process.no_value * (wrong is faults[0][0])
            raise ModelError(
                f"The model {model.name} {words}. At {', '.join(point)} it is {value[trial, row, column]:.4g}. {cause}".strip()
            )
        sound = still
    return np.flatnonzero(sound)[:_KEPT]


def check_per_fault(model: ModelSpec, trials: np.ndarray, curves: Curves, seen: np.ndarray) -> None:
    if model.process is not PerFault:
        return
    faults = trials[:, list(own_domains(model)).index(str(model.fault_count)), None]
    each = curves.value[..., WITHIN] / (faults - seen)[..., None]
    if (wrong := ~np.isclose(each, each[:, :1], atol=0, equal_nan=True)).any(axis=(1, 2)).all():
        count = seen[wrong[0].any(axis=1).argmax()]
        raise ModelError(
            f"The model {model.name} is not proportional to (faults − i). That shows at i={count:g}."
        )


def check_elementwise(model: ModelSpec, probe: Probe, trials: np.ndarray, period: float) -> None:
    """The engine passes times in any order and number, with padding among them."""
    times, seen = TIMES * period, np.arange(len(TIMES)) % 5.0
    whole = probe.at(trials, times, seen, period)[0]
    # Some of the same times, backward, and each twice.
    order = np.resize(np.arange(len(TIMES))[-4:2:-2].repeat(2), len(TIMES))
    again, expected = probe.at(trials, times[order], seen[order], period)[0], whole[:, order]
    if (
        not np.isclose(again, expected, 1e-7, 1e-12 * np.abs(expected).max(axis=1)[:, None], True)
        .all(axis=1)
        .mean()
        > 0.5
    ):
        raise ModelError(
            f"The model {model.name} is not elementwise: its value at one time depends on which other "
            "times it is given. Do not use cumsum, diff, max or an index across t. To integrate, give "
            "each time nodes of its own, as in t[..., None] * nodes, and sum over those."
        )


@np.errstate(all="ignore")
def derivative_errors(probe: Probe) -> dict[str, float]:
    """JAX's derivatives against central differences, relative to the larger of the two."""
    seen, step = np.array([0.0, 4.0]), 1e-5
    trials = trial_values(probe.domains)[: TRIALS // 3]
    curves = probe(trials, 1.0, seen)

    def error(exact: np.ndarray, moved: np.ndarray | float, period: float) -> float:
        ahead, behind = (
            probe(trials * (1 + h * moved), 1 + h * period, seen) for h in (step, -step)
        )
        exact, rough, value = (
            part[..., WITHIN]
            for part in (exact, (ahead.value - behind.value) / (2 * step), curves.value)
        )
        size = np.maximum(np.abs(exact), np.abs(rough)) + 1e-3 * np.abs(value) + 1e-300
        each = np.abs(exact - rough).max(axis=(1, 2)) / size.max(axis=(1, 2))
        each = each[np.isfinite(each)]
        return float(np.median(each)) if each.size else np.nan  # one trial may sit on a pole

    return {"t": error(curves.in_log_time, 0.0, 1.0)} | {
        name: error(curves.in_params[..., k] * trials[:, k, None, None], moved, 0.0)
        for k, (name, moved) in enumerate(zip(probe.domains, np.eye(trials.shape[1]), strict=True))
    }
