"""A report's findings as text, and as the values of its JSON."""

from collections.abc import Iterator

from jaxrel._files import strict
from jaxrel._text import Table, printable, wrap
from jaxrel.data._histories import describe
from jaxrel.evaluation._compare import ranking, ranking_table
from jaxrel.predictors._resolve import Ensemble
from jaxrel.report import _wording as wording
from jaxrel.report._findings import Findings

_SHOWN = 5  # models


def source(found: Findings) -> str:
    return found.data.source or describe(found.data)


def answer_table(found: Findings, with_curves: bool = True) -> Table:
    answers, counter = (found.answers, found.counter) if with_curves else (found.forecasts, None)
    return wording.answer_table(found.data, found.questions, answers, counter, found.track_record)


def whole_text(found: Findings) -> str:
    return printable("\n".join(_whole(found, with_curves=True)))


def pieces(found: Findings, brief: bool, for_gate: bool) -> Iterator[str]:
    """The terminal's report, in runs of lines. The verdict comes before any curve is fitted."""
    with_curves = not (brief or for_gate) or found.needs_curves
    return map(printable, (_brief if brief else _whole)(found, with_curves))


def _whole(found: Findings, with_curves: bool) -> Iterator[str]:
    yield wrap(source(found)) + "\n"
    yield from _verdict(found, with_curves)
    yield f"\n{answer_table(found, with_curves)}"
    if with_curves and found.comparison.best:
        more = len(found.comparison.fits) - _SHOWN
        rest = f"\n  and {more} more, in --html and --json" if more > 0 else ""
        yield f"\n{ranking_table(found.comparison, _SHOWN)}{rest}"
    yield from _warned(found, with_curves, before="\n")


def _brief(found: Findings, with_curves: bool) -> Iterator[str]:
    yield from _verdict(found, with_curves)
    yield from _warned(found, with_curves)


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
    return strict(
        {
            "source": source(found),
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
            "track_record": record
            and {key: getattr(record, key) for key in ("horizon", "made", "held")},
            "target_met": found.target_met,
            "target_probability": found.target_probability,
            "backlog": found.backlog and found.backlog.to_dict(data),
            "gate": found.gate and found.gate._asdict(),
            "doubts": found.doubts,
            "covariates": found.selection and list(found.selection.covariates),
            "verdict": found.verdict,
            "warnings": found.warnings,
            "models": ranking(found.comparison),
        }
    )
