"""What ``jaxrel read`` shows of a reading, and the plain form that it writes."""

import datetime
from collections.abc import Iterator

import numpy as np

from jaxrel._text import Table, number, printable, wrap
from jaxrel.data import _words as words
from jaxrel.data._histories import History, up_to_now
from jaxrel.reading._layouts import Reading
from jaxrel.reading._roles import CLOCKS

_LAYOUTS = {
    "gaps": "one row a failure, with the time since the one before",
    "times": "one row a failure, with its time",
    "counts": "one row an interval, with its failures",
    "cumulative-counts": "one row an interval, with the failures so far",
    "dates": "one row a bug, with its date",
}
_ROLES = {
    "gap": "time since the row before", "time": "time since the start", "period": "the interval",
    "length": "the interval's length", "count": "failures in the interval", "total": "failures so far",
    "failed": "which rows are failures", "date": "the date", "time of day": "the time of day",
    "closed": "when the bug was closed", "start": "the start of observation", "end": "the end of observation",
}  # fmt: skip
_USED = {
    "gaps": {"gap", "failed"},
    "times": {"gap", "time", "failed", "start", "end"},
    "dates": {"date", "time of day", "closed", "failed"},
}


def described(reading: Reading) -> str:
    history, layout, table, places = reading
    clock = next((found for found in CLOCKS if found in places), "")
    used = _USED.get(layout) or {"count", "total", "failed", "start", clock}
    roles = {place: _ROLES[found] for found, place in places.items() if found in used}
    roles |= {table.find(name): "testing effort" for name in history.covariates or ()}
    for each in table.filters:
        for place in table.find_all(table.names[each.place]):
            roles.setdefault(place, "filters the rows")
    named = [[table.names[k][:40], roles[k]] for k in sorted(roles)]
    columns = Table("Columns", ["name", "role"], named, labels=2)
    others = [name for k, name in enumerate(table.names) if k not in roles]
    unused = dict.fromkeys(name or "(no name)" for name in others)
    left_out = [
        f"{'Rows' if len(rows) > 1 else 'Row'} {_runs(rows)}: {why}."
        for why, rows in table.left_out
    ]
    blocks = [
        wrap(f"Layout: {layout}; {_LAYOUTS[layout]}.") + "\n" + wrap(f"{history.source}."),
        str(columns) + (f"\n{wrap('Not used: ' + ', '.join(unused) + '.')}" if unused else ""),
        "\n".join(map(wrap, left_out or ["No row was left out."])),
        "\n".join(map(wrap, _ends(history))),
        "\n".join(wrap(warning, "! ") for warning in up_to_now(history).warnings),
    ]
    return printable("\n\n".join(filter(None, blocks)))


def _runs(rows: np.ndarray, most: int = 200) -> str:
    runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1)[:most] + 1)
    shown = [f"{run[0]}–{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:most]]
    return ", ".join(shown) + (f" and {len(runs[-1]):,} more" if len(runs) > most else "")


def _ends(history: History) -> Iterator[str]:
    def when(time: float) -> str:
        if not history.start_date:
            return number(time, 8)
        moment = history.start_date + datetime.timedelta(seconds=round(time * 86400))
        return f"{moment:%Y-%m-%d %H:%M}"

    found = np.diff(history.cumulative, prepend=0.0)
    rows = np.flatnonzero(found)
    for word, some in (("First", rows[:3]), ("Last", rows[-3:])) if len(rows) else ():
        counted = [
            f"{found[k]:g} by " * (history.counts is not None) + when(history.times[k])
            for k in some
        ]
        yield f"{word} failures: {'; '.join(counted)}"
    unit = f" {history.unit}" if history.unit and not history.start_date else ""
    last = history.start_date and history.start_date + datetime.timedelta(days=history.end)
    yield f"End of testing: {words.ending(last) if last else when(history.end)}{unit}"
    if (now := up_to_now(history).end) > history.end:
        yield f"The export's last moment, at which a report ends: {when(now)}"


def plain_columns(history: History) -> dict[str, np.ndarray]:
    """The simplest table that reads back as the same history."""
    time = f"time ({history.unit})" if history.unit else "time"
    if history.counts is None:
        rows = len(history) + (not len(history) or history.end > history.times[-1])
        failed = 1 * (np.arange(rows) < len(history))
        return {time: np.append(history.times, history.end)[:rows], "failed": failed}
    counts = history.counts.astype(int)
    if history.exact is not None:
        lengths = np.diff(history.times, prepend=0.0)
        return {time: lengths, "fault": counts, "indicator": history.exact.astype(int)}
    return {time: history.times, "count": counts, **(history.covariates or {})}
