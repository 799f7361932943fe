"""A report's findings as text, and as the values of its JSON."""

from collections.abc import Iterator

from jaxrel._files import strict
from jaxrel._text import printable, wrap
from jaxrel.data import _words as words
from jaxrel.evaluation._compare import ranking, ranking_table
from jaxrel.forecasting._track_record import TrackRecord
from jaxrel.predictors._resolve import Ensemble
from jaxrel.report import _contents as contents
from jaxrel.report._findings import Findings
from jaxrel.report._section import Section

_SHOWN = 5  # models


def whole_text(found: Findings) -> str:
    return printable("\n".join(_whole(found, with_curves=True)))


def pieces(found: Findings, brief: bool, for_gate: bool) -> Iterator[str]:
    """The terminal's report, in runs of lines. The verdict comes before any curve is fitted."""
    with_curves = not (brief or for_gate) or found.needs_curves
    return map(printable, (_brief if brief else _whole)(found, with_curves))


def _whole(found: Findings, with_curves: bool) -> Iterator[str]:
    if found.subject.file:
        yield wrap(contents.title(found))
    yield wrap(contents.source(found)) + "\n"
    yield from _verdict(found, with_curves)
    yield from map(_section, contents.sections(found))
    yield f"\n{contents.answer_table(found, with_curves)}"
    if with_curves and found.comparison.best:
        more = len(found.comparison.fits) - _SHOWN
        rest = f"\n  and {more} more, in --html and --json" if more > 0 else ""
        yield f"\n{ranking_table(found.comparison, _SHOWN)}{rest}"
    yield from _warned(found, with_curves, before="\n")


def _brief(found: Findings, with_curves: bool) -> Iterator[str]:
    yield from _verdict(found, with_curves)
    yield from _warned(found, with_curves)
    yield from map(_section, contents.sections(found, with_advice=False))


def _section(section: Section) -> str:
    lines = [wrap(section.title), *(wrap(sentence, "  ") for sentence in section.sentences)]
    return "\n" + "\n".join(lines) + (str(section.table) if section.table else "")


def _verdict(found: Findings, with_curves: bool) -> Iterator[str]:
    yield from map(wrap, found.verdict_without_curves)
    if with_curves:
        yield from map(wrap, found.verdict[len(found.verdict_without_curves) :])


def _warned(found: Findings, with_curves: bool, before: str = "") -> Iterator[str]:
    warnings = found.warnings if with_curves else found.warnings_without_curves
    if warnings:
        yield before + "\n".join(wrap(warning, "! ") for warning in warnings)


def gate_line(found: Findings) -> str:
    """Passed or not, and why. It is one line, for a pipeline's log."""
    if found.gate and not found.gate.passed:
        sentences = ["Gate not passed.", *found.gate.reasons]
    else:
        met = [said for limit, said in found.on_limits.items() if limit in found.met]
        sentences = ["Gate passed.", *met]
    return printable(" ".join(" ".join(sentences).split()))


def values(found: Findings) -> dict[str, object]:
    data, best, record = found.data, found.comparison.best, found.track_record
    horizon, mission, target, level = found.questions
    trend_keys = ("verdict", "laplace", "p_value", "peak", "burst")
    weekly, advice = found.weekly, found.advice
    document = {
        "source": contents.source(found),
        "failures": found.failures,
        "end": data.end,
        "unit": data.unit,
        "start_date": data.start_date and data.start_date.isoformat(),
        "level": level,
        "horizon": horizon,
        "mission": mission,
        "target": target,
        "trend": {key: getattr(found.trend, key) for key in trend_keys},
        "model": best and getattr(best, "model", Ensemble).name,
        "faults_model": found.counter and found.counter.model.name,
        "answers": {name: answer._asdict() for name, answer in found.answers.items()},
        "track_record": _tally(record),
        "target_met": found.target_met,
        "target_probability": found.target_probability,
        "backlog": found.backlog and found.backlog.to_dict(data),
        "gate": found.gate and found.gate._asdict(),
        "doubts": found.doubts,
        "covariates": found.selection and list(found.selection.covariates),
        "verdict": found.verdict,
        "warnings": found.warnings,
        "models": ranking(found.comparison),
        "file": found.subject.file,
        "filters": found.subject.filters,
        "as_of": words.iso_day(data, 0.0),
        "intensity_limit": found.intensity_limit,
        "backlog_track_record": _tally(found.backlog_record),
        "advice": advice and advice.to_dict(data),
        "scenario": weekly.scenario,
        "since": weekly.since and weekly.since.to_dict(data),
        "groups": weekly.groups,
        "aligned": weekly.aligned and weekly.aligned.to_dict(),
    }
    return strict(_with_names(document))


def _tally(record: TrackRecord | None) -> dict[str, object] | None:
    return {key: getattr(record, key) for key in ("horizon", "made", "held")} if record else None


def _with_names(value: object) -> object:
    """Named tuples as mappings, at any depth."""
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _with_names(item) for key, item in value.items()}
    return list(map(_with_names, value)) if isinstance(value, list) else value
