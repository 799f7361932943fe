"""Doubts about the dates of a log, each with the correction that would allow for it."""

from collections.abc import Iterator

import numpy as np

from jaxrel._text import plural
from jaxrel.data._doubts import Correction, Doubt, listed, row_numbers
from jaxrel.reading._dates import DAY
from jaxrel.reading._export import Export
from jaxrel.reading._strays import Strays, early_strays, is_sudden, late_strays


def of_bugs(
    export: Export, at: np.ndarray, start: np.datetime64, has_start: bool, end: np.datetime64 | None
) -> Iterator[Doubt]:
    """``at`` are the positions of the bugs that count, in order of time.

    A start or an end that was given is the user's word for the quiet next to it.
    """
    rows = export.table.rows
    if end is None and (late := export.late_strays):
        yield _late(late, rows, (late.edge - start) / DAY)
    if not has_start and (early := early_strays(export.opened[at], at)):
        yield _early(early, rows, (early.edge - start) / DAY)
    if end is not None and export.cut_off and end > export.cut_off[1] + DAY:
        cut = export.cut_off[1]
        finding = (
            f"The filter on {export.cut_off[0].name} leaves out every bug from {_day(cut)} on, so the "
            f"days from then to the end only look quiet."
        )
        yield Doubt("filter", finding, (), Correction(end=(cut - start) / DAY))
    counted = (np.flatnonzero(np.isin(export.issues[at], bulk)) for bulk in export.bulk_imports)
    imports = [own for own in counted if len(own) > 1]
    if imports:
        surplus = np.sort(np.concatenate(imports))
        days = list(dict.fromkeys(_day(stamp) for stamp in export.opened[at[surplus]]))
        blamed = row_numbers(rows[at[surplus]])
        finding = (
            f"{plural(len(surplus), 'bug')} came at once on {', '.join(days[:3])}{', …' * (len(days) > 3)} "
            f"({listed(blamed)}), as in a bulk import. They are no evidence of growth, so the trend "
            "and the forecasts leave them out."
        )
        yield Doubt("bulk-import", finding, blamed, Correction(left_out=tuple(surplus.tolist())))


def silences(export: Export, end: np.datetime64 | None) -> Iterator[str]:
    """Warnings of a last stretch that may be true quiet, or may be data that are missing."""
    if export.last is None or not export.is_tracker or export.late_strays:
        return
    newest, latest = export.recent
    if end is None and len(newest) and is_sudden(np.append(newest, export.last)):
        yield (
            f"No bug at all was opened after {_day(newest[-1])}, though bugs were closed until {_day(export.last)}. "
            "Those days count as quiet testing, so check that the export has the newest bugs."
        )
    if end is not None and is_sudden(np.append(latest, end)):
        yield (
            f"Nothing in the export is later than {_day(export.last)}. The days since count as quiet "
            "testing, so check that the export is up to date."
        )


def of_periods(ends: np.ndarray, start: np.datetime64, rows: np.ndarray) -> Iterator[Doubt]:
    """For counts beside dates, where a stray date stretches the period before it."""
    begins = np.append(0.0, ends[:-1])
    stamps, positions = start + begins * DAY, np.arange(len(ends))
    if late := late_strays(stamps, positions):
        last = late.positions[0] - 1
        yield _late(late, rows, begins[last] + begins[last] - begins[last - 1])
    if early := early_strays(stamps, positions):
        yield _early(early, rows, (early.edge - start) / DAY)


def _late(strays: Strays, rows: np.ndarray, end: float) -> Doubt:
    blamed = row_numbers(rows[strays.positions])
    finding = (
        f"After {_day(strays.edge)} nothing happens for {(strays.nearest - strays.edge) / DAY:,.0f} days, "
        f"and then only in {listed(blamed)}. If a date is mistyped there, the log only looks quiet: "
        "correct it, or give --end."
    )
    return Doubt("stray-dates", finding, blamed, Correction(end=float(end)))


def _early(strays: Strays, rows: np.ndarray, first: float) -> Doubt:
    blamed = row_numbers(rows[strays.positions])
    finding = (
        f"The log begins with {listed(blamed)}, {(strays.edge - strays.nearest) / DAY:,.0f} days before the "
        "rest. If a date is mistyped there, the log only looks long: correct it, or give --start."
    )
    correction = Correction(stretches=((0.0, float(np.ceil(first) - 1)),))
    return Doubt("stray-dates", finding, blamed, correction, minor=True)


def _day(stamp: np.datetime64) -> str:
    return str(stamp.astype("datetime64[D]"))
