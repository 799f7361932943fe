"""The command line's arguments. JAX is imported only once a command runs."""

import argparse
import contextlib
import importlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from jaxrel._errors import JaxrelError
from jaxrel._version import __version__

_EXAMPLES = """\
examples:
  jaxrel read bugs.csv
  jaxrel report bugs.csv --where "Issue Type=Bug" --html report.html
  jaxrel report bugs.csv --by Component --since 2026-05-17 --markdown
  jaxrel report sys1 --target 0.0005 --gate
  jaxrel fit ntds --model jelinski-moranda
  jaxrel fit failures.csv --model mine.py:my_model --json
  jaxrel batch modules.csv --by module --model weibull --out fits.csv
  jaxrel batch bugs.csv --by component --forecast --horizon 30 --out outlook.csv

exit status: 0 done; 1 bad input, or no sound fit; 2 bad usage; 3 gate not met,
or test on; 4 rejected"""
_MODULES = {"read": "_read", "demonstrate": "_decisions", "unseen": "_decisions"}
_DATA = "a file, - for standard input, or a built-in data set such as ntds or sys1"


def parser() -> argparse.ArgumentParser:
    layout: dict[str, Any] = {
        "epilog": _EXAMPLES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    top = argparse.ArgumentParser(
        prog="jaxrel", description="How many faults are left, and when can we ship?", **layout
    )
    top.add_argument("--version", action="version", version=f"jaxrel {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", **layout
        )

    report = command("report", "test for growth, answer the release questions and rank the models")
    add = report.add_argument
    add("data", metavar="DATA", help=_DATA)
    _questions(report)
    add(
        "--release-date",
        type=_time,
        metavar="DATE",
        help="count the bugs that are open on this date",
    )
    add("--max-open", type=int, metavar="N", help="the most bugs that may be open then")
    add(
        "--gate",
        action="store_true",
        help="exit with 3 unless --target and --max-open are met at --level, on data that are not in doubt",
    )
    add(
        "--vouch",
        action="append",
        metavar="DOUBT",
        help="take the data as they stand, despite the doubt that a message names (repeatable)",
    )
    add("--model", action="append", metavar="NAME", help="try only this model (repeatable)")
    add("--brief", action="store_true", help="print only the verdict, warnings and what was asked")
    add("--html", metavar="FILE", help="also write a self-contained page")
    _weekly(report)

    fit = command("fit", "fit one model, with intervals")
    fit.add_argument("data", metavar="DATA", help=_DATA)
    _estimator(fit)
    methods = ["profile", "wald", "log-wald", "bootstrap", "crow"]
    fit.add_argument("--method", choices=methods, help="how to find the intervals")

    batch = command("batch", "fit or forecast each group of a long table")
    add = batch.add_argument
    add("data", metavar="FILE", help="a table, or a folder of Parquet files")
    add(
        "--by",
        required=True,
        action="append",
        metavar="COLUMN",
        help="the column that names each series; may be repeated",
    )
    add("--out", required=True, metavar="FILE", help="a .csv, .parquet or .json file")
    add("--cluster", metavar="ADDRESS", help="a Dask scheduler to run on")
    _estimator(batch, or_forecast=True)
    _questions(batch)
    for each in (report, fit, batch):
        each.add_argument("--level", type=float, default=0.95, help="the confidence (default 0.95)")

    forms = report.add_mutually_exclusive_group()
    for takes_json in (forms, fit, command("models", "list the models and predictors")):
        takes_json.add_argument("--json", action="store_true", help="print strict JSON")
    forms.add_argument(
        "--markdown", action="store_true", help="print Markdown, for a pull request or a chat"
    )
    read = command("read", "show how a file is understood")
    read.add_argument("data", metavar="FILE", help="a file, or - for standard input")
    read.add_argument("--out", metavar="FILE", help="write the plain form: .csv, .parquet or .json")
    for each in (report, fit, batch, read, _demonstrate(command), _unseen(command)):
        _reading(each)
    return top


def _weekly(report: argparse.ArgumentParser) -> None:
    add = report.add_argument_group("for a weekly report").add_argument
    add(
        "--by",
        action="append",
        metavar="COLUMN",
        help="add a table of its groups; if repeated, of their combinations",
    )
    add(
        "--align",
        nargs="?",
        const=True,
        metavar="NAME=DATE,...",
        help="compare these groups of --by at the same age; without a date, from the tenth bug",
    )
    add("--since", type=_time, metavar="DATE", help="say what has changed after this day")
    add("--pace", type=float, metavar="X", help="a scenario: bugs are closed X times as fast")
    add("--new-bugs", type=float, metavar="X", help="a scenario: X times as many new bugs come")


def _demonstrate(command: Callable[[str, str], argparse.ArgumentParser]) -> argparse.ArgumentParser:
    own = command("demonstrate", "plan a demonstration test, or with DATA judge a sequential one")
    add = own.add_argument
    add("data", metavar="DATA", nargs="?", help=_DATA)
    add(
        "--target",
        type=float,
        required=True,
        metavar="RATE",
        help="the most failures per unit of time",
    )
    add(
        "--ratio", type=float, default=2.0, help="software this much better should pass (default 2)"
    )
    risks = {"consumer": "passing at the target", "producer": "failing the better software"}
    for party, risk in risks.items():
        add(
            f"--{party}-risk", type=float, default=0.1, metavar="P", help=f"of {risk} (default 0.1)"
        )
    add("--plot", metavar="FILE", help="draw the chart: .png, .svg or .pdf")
    add("--json", action="store_true", help="print strict JSON")
    return own


def _unseen(command: Callable[[str, str], argparse.ArgumentParser]) -> argparse.ArgumentParser:
    own = command("unseen", "estimate the faults not yet hit, from a --column of crash signatures")
    add = own.add_argument
    add("data", metavar="FILE", help="a file, or - for standard input")
    add("--count", metavar="COLUMN", help="how many crashes each row stands for")
    add("--more", type=int, metavar="N", help="give the new faults to expect from N more crashes")
    add("--json", action="store_true", help="print strict JSON")
    return own


def _questions(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "--horizon",
        type=_time,
        metavar="TIME|DATE",
        help="count the failures to come in this much time, or by this date",
    )
    add(
        "--mission",
        type=_time,
        metavar="TIME",
        help="give the chance of no failure in this much time",
    )
    add("--target", type=float, metavar="RATE", help="the failures per unit of time to get down to")


def _time(text: str) -> float | str:
    """A number, or else text that may be a date."""
    try:
        return float(text)
    except ValueError:
        return text


def _estimator(command: argparse.ArgumentParser, or_forecast: bool = False) -> None:
    add, purpose = command.add_argument, "see `jaxrel models`; or FILE.py:NAME for your own"
    if or_forecast:
        either = command.add_mutually_exclusive_group(required=True)
        either.add_argument("--model", metavar="NAME", help=purpose)
        either.add_argument(
            "--forecast", action="store_true", help="write each series' outlook in place of a fit"
        )
    else:
        add("--model", required=True, metavar="NAME", help=purpose)
    objectives = ["likelihood", "least-squares", "modified-score"]
    add("--objective", choices=objectives, help="default: likelihood")
    add("--weights", metavar="NAME", help="for least squares, such as optimal or inverse-time")
    add("--solver", choices=["newton", "l-bfgs-b", "levenberg-marquardt"], help="default: newton")
    add(
        "--fixed",
        action="append",
        type=_pair,
        metavar="NAME=VALUE",
        help="hold a parameter (repeatable)",
    )


def _reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading the data").add_argument
    add("--column", metavar="NAME", help="the column to use")
    layouts = ["gaps", "times", "counts", "cumulative-counts", "dates"]
    add("--layout", choices=layouts, help="what it holds")
    add(
        "--where",
        action="append",
        type=_filter,
        metavar="COLUMN=VALUE",
        help="keep only these rows; also !=, <, <=, >, >=, a list A,B or a pattern A* (repeatable)",
    )
    add("--start", metavar="DATE", help="when testing began")
    add("--end", metavar="DATE|TIME", help="when testing stopped: a date, today, or a time")
    add("--per", choices=["day", "week"], help="count dated bugs by day or week")
    add("--covariates", nargs="*", metavar="COLUMN", help="the columns of testing effort, or none")
    add("--sheet", metavar="NAME", help="a workbook's sheet")
    add(
        "--dates", choices=["day-first", "month-first", "year-first"], help="how to read 02/01/2024"
    )
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="the text's encoding, such as cp1251")
    add("--clock", metavar="COLUMN", help="the column of the intervals' ends, beside counts")
    add("--lengths", metavar="COLUMN", help="the column of the intervals' lengths, beside counts")
    add("--event", metavar="COLUMN", help="the column that tells failures from a start or an end")
    add("--closed", metavar="COLUMN", help="the column of closing dates")
    add("--ignore", action="append", metavar="COLUMN", help="a column to pass over (repeatable)")


def _filter(text: str) -> str:
    if not set(text) & set("=<>"):
        raise argparse.ArgumentTypeError(
            f"expected NAME=VALUE, or !=, <, <=, > or >=, not {text!r}"
        )
    return text


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    return name.strip(), value.strip()


@contextlib.contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Let SIGTERM and SIGHUP unwind like Ctrl-C, so that no scratch file stays behind."""

    def stop(number: int, frame: object) -> None:
        raise SystemExit(128 + number)

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    # A terminal that lacks a character still gets the rest.
    with contextlib.suppress(AttributeError):
        sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        module = _MODULES.get(arguments.command, "_commands")
        run = getattr(importlib.import_module(f"jaxrel.cli.{module}"), arguments.command)
        with _stopping_cleanly():
            return run(arguments)
    except KeyboardInterrupt:
        print("jaxrel: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (JaxrelError, OSError) as error:
        from jaxrel._text import printable

        print(printable(f"jaxrel: {error}"), file=sys.stderr)
        return 1
