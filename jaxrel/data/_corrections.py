"""A history as it would be if a doubt about it were well founded."""

import numpy as np

from jaxrel.data._bugs import Bugs
from jaxrel.data._doubts import Correction
from jaxrel.data._durations import calendar_unit
from jaxrel.data._histories import History, trusted


def corrected(history: History, correction: Correction) -> History | None:
    """None if no time is left. Where time is taken out, the end keeps its date."""
    end = min(history.end, correction.end)
    found = _without_failures(history, correction.left_out)
    if history.counts is None:
        kept = (found > 0) & (history.times <= end)
    else:  # the interval in which the end falls keeps its failures
        kept = np.append(0.0, history.times[:-1]) < end
    times = np.minimum(history.times, end)
    stretches = _merged(history, correction.stretches)
    for low, high in stretches:
        kept &= (times <= low) | (times > high)

    def lost_by(time: np.ndarray | float) -> np.ndarray | float:
        return sum((np.clip(time - low, 0, high - low) for low, high in stretches), 0.0)

    lost = float(lost_by(end))
    if end <= lost or (history.counts is not None and not kept.any()):
        return None
    fields: dict[str, object] = {"times": (times - lost_by(times))[kept], "end": end - lost}
    if history.counts is not None:
        fields["counts"] = (found - (0 if history.exact is None else history.exact))[kept]
    if history.exact is not None:
        fields["exact"] = history.exact[kept]
    if history.covariates:
        fields["covariates"] = {name: own[kept] for name, own in history.covariates.items()}
    if history.start_date:
        fields["start_date"] = history.start_date + calendar_unit(history.unit) * lost
    if history.bugs:
        more = np.array(correction.still_open)
        opened = np.append(history.bugs.opened, more)
        closed = np.append(history.bugs.closed, np.full(len(more), np.inf))
        fields["bugs"] = Bugs(opened, closed, history.bugs.only_closed).until(end - lost, lost)
    fields |= {name: getattr(history, name) for name in ("unit", "source", "one_release")}
    return trusted(type(history), **fields)


def _without_failures(history: History, left_out: tuple[int, ...]) -> np.ndarray:
    """The failures that remain in each row."""
    running = history.cumulative
    rows = np.searchsorted(running, np.unique(left_out), side="right")
    return np.diff(running, prepend=0.0) - np.bincount(rows, minlength=len(running))[: len(running)]


def _merged(
    history: History, stretches: tuple[tuple[float, float], ...]
) -> list[tuple[float, float]]:
    """In order and apart. Counts cannot be divided, so a stretch takes whole intervals of them."""
    merged: list[tuple[float, float]] = []
    edges = np.append(0.0, history.times)
    for low, high in sorted(stretches):
        if history.counts is not None:
            low, high = edges[edges <= low].max(), edges[edges >= min(high, history.end)].min()
        if merged and low <= merged[-1][1]:
            earlier_low, earlier_high = merged.pop()
            low, high = earlier_low, max(high, earlier_high)
        merged.append((low, high))
    return merged
