"""The report as one self-contained HTML page. Its libraries are imported only when one is made."""

import html
import re
from dataclasses import replace

from jaxrel._text import Table, table_of
from jaxrel._version import __version__
from jaxrel.evaluation._compare import ranking_table
from jaxrel.report import _contents as contents
from jaxrel.report._findings import Findings
from jaxrel.report._pictures import pictures

_UNBROKEN = re.compile(r"\d{4}-\d\d-\d\d|\b[A-Z][A-Z\d]+-\d+\b")


def fragment(found: Findings) -> str:
    return _rendered("summary.html", found)


def page(found: Findings) -> str:
    tables = [ranking_table(found.comparison)] if found.comparison.best else []
    tables += [table_of(found.selection)] if found.selection else []
    return _rendered(
        "page.html", found, tables=tables, pictures=pictures(found), version=__version__,
        title=contents.title(found), scope=contents.scope(found), source=contents.source(found),
    )  # fmt: skip


def _rendered(template: str, found: Findings, **values: object) -> str:
    import jinja2
    import markupsafe

    def shown(content: str | Table) -> str:
        """Escaped, and with each date and key kept on one line."""
        safe = content.html() if isinstance(content, Table) else html.escape(content)
        return markupsafe.Markup(_UNBROKEN.sub(r"<span class='whole'>\g<0></span>", safe))

    loader = jinja2.PackageLoader("jaxrel.report")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    environment.filters["shown"] = shown
    grounds, rest, warnings = contents.grounds(found, with_curves=True)
    answers = contents.answer_table(found)
    return environment.get_template(template).render(
        values, gate=found.gate, decision=contents.decision(found), grounds=grounds, rest=rest,
        warnings=warnings, sections=contents.sections(found), answers=replace(answers, title=""), answers_title=answers.title,
    )  # fmt: skip
