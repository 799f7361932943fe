"""What a report shows, in the order that the terminal, Markdown and the page share."""

from jaxrel._text import Table
from jaxrel.data import _words as words
from jaxrel.data._histories import describe
from jaxrel.report import _advice, _aligned, _groups, _since
from jaxrel.report import _wording as wording
from jaxrel.report._findings import Findings
from jaxrel.report._section import Section


def source(found: Findings) -> str:
    return found.data.source or describe(found.data)


def title(found: Findings) -> str:
    kind = "Release report" if found.data.start_date else "Reliability report"
    return f"{kind}: {found.subject.file}" if found.subject.file else kind


def scope(found: Findings) -> str:
    """Which bugs, and as of when."""
    data, filters = found.data, " and ".join(found.subject.filters)
    if not data.start_date:
        return source(found) + f"; where {filters}" * bool(filters)
    where = f" where {filters}" * bool(filters)
    return f"{found.failures:,} {'bugs' if data.bugs else 'failures'}{where}, as of {words.when(data, data.end)}"


def decision(found: Findings) -> str:
    if found.gate is None:
        return "No limit was set, so there is no decision"
    return "Gate passed" if found.gate.passed else "Gate not passed"


def grounds(found: Findings, with_curves: bool) -> tuple[list[str], list[str], list[str]]:
    """The sentences that the decision rests on, the rest of the verdict, and the warnings."""
    verdict = found.verdict if with_curves else found.verdict_without_curves
    warnings = found.warnings if with_curves else found.warnings_without_curves
    first = [*found.on_limits.values(), *found.gate.reasons] if found.gate else []
    rest, warnings = ([said for said in some if said not in first] for some in (verdict, warnings))
    return list(dict.fromkeys(first)), rest, warnings


def answer_table(found: Findings, with_curves: bool = True) -> Table:
    answers, counter = (found.answers, found.counter) if with_curves else (found.forecasts, None)
    past = found.track_record
    notes = (
        [wording.record(found.data, past, found.backlog_record)] if past and past.horizon else []
    )
    return wording.answer_table(
        found.data, found.questions, answers, counter, found.intensity_limit, found.backlog, notes
    )


def sections(found: Findings, with_advice: bool = True) -> list[Section]:
    data, weekly, backlog = found.data, found.weekly, found.backlog
    horizon, _, target, level = found.questions
    limits = {}
    if backlog and backlog.max_open is not None:
        limits["backlog"] = f"At most {backlog.max_open:,} open"
    if target is not None and found.target_has_date:
        limits["target"] = "The target rate"
    parts = []
    if with_advice and found.advice:
        parts.append(_advice.section(found.advice, data, limits, level))
    if weekly.scenario and backlog:
        parts.append(_advice.scenario_section(weekly.scenario, data, backlog, level))
    if weekly.since:
        parts.append(_since.section(weekly.since, data, limits))
    if weekly.by and weekly.groups is not None:
        release = backlog.horizon if backlog else horizon
        parts.append(_groups.section(weekly.groups, weekly.by, data, horizon, release, level))
    if weekly.by and weekly.aligned:
        parts.append(_aligned.section(weekly.aligned, weekly.by))
    return [part for part in parts if part]
