"""What each command does. Each returns the exit status."""

import collections
import contextlib
import functools
import io
import itertools
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from jaxrel._errors import DataError, JaxrelError, check_share
from jaxrel._files import to_json
from jaxrel._progress import progress
from jaxrel._status import Status
from jaxrel._text import printable, wrap
from jaxrel.catalogue._built_in import ALIASES
from jaxrel.catalogue._names import MODELS
from jaxrel.cli import _inputs as inputs
from jaxrel.cli._output import Piece, writer
from jaxrel.cli._read import check_output, reading_options
from jaxrel.compute._cluster import connected, mapped
from jaxrel.data._flat import Kind
from jaxrel.data._histories import Batch, flat_of, flat_of_many
from jaxrel.forecasting._outlook import answers_of, forecast
from jaxrel.predictors._resolve import BY_NAME, ModelPredictor
from jaxrel.reading._options import ReadOptions
from jaxrel.reading._streaming import parts, stream, with_shared_end
from jaxrel.report import _printing as printing
from jaxrel.report._assessment import assess, findings_of
from jaxrel.results._fit import estimates_of, has_intervals, summary
from jaxrel.results._summary import columns as fit_columns
from jaxrel.uncertainty._methods import Options

Job = Callable[[Batch, object], Piece]  # from some series, and a cluster or None, to their columns


def report(arguments: Namespace) -> int:
    if arguments.gate and arguments.target is None and arguments.max_open is None:
        raise JaxrelError(
            "--gate needs a --target for the intensity, or --max-open for the backlog."
        )
    if arguments.html:
        check_output(arguments.html, arguments.data, *(arguments.model or []))
    asked = ("horizon", "mission", "target", "level", "release_date", "max_open")
    wished = ("by", "align", "since", "pace", "new_bugs")
    questions = {name: getattr(arguments, name) for name in (*asked, *wished)}
    chosen = arguments.model and [inputs.model(name) for name in arguments.model]
    data = inputs.history(arguments)
    result = assess(data, models=chosen, vouch=arguments.vouch or (), **questions)
    if arguments.html:
        result.to_html(arguments.html)
    found = findings_of(result)
    if arguments.json:
        print(to_json(printing.values(found)))
    elif arguments.markdown:
        _print_utf8(result.to_markdown())
    else:
        for piece in printing.pieces(found, arguments.brief, arguments.gate):
            print(piece, flush=True)
    if not (arguments.gate and result.gate):
        return 0
    if arguments.json or arguments.markdown:  # not in the way of the document
        print(printing.gate_line(found), file=sys.stderr)
    else:
        print(printing.gate_line(found) if arguments.brief else f"\n{printing.gate_line(found)}")
    return 0 if result.gate.passed else 3


def _print_utf8(text: str) -> None:
    """A CI summary is UTF-8, whatever the terminal's encoding."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    print(text, end="")


def fit(arguments: Namespace) -> int:
    check_share("--level", arguments.level)
    data = inputs.history(arguments)
    for warning in data.warnings:
        print(printable(wrap(f"jaxrel: {warning}")), file=sys.stderr)
    result = inputs.estimator(arguments).fit(flat_of(data), single=True)
    options: Options = {"level": arguments.level, "method": arguments.method}
    if arguments.json:
        fields = ("status", "message", "params", "loglik", "aic", "aicc", "bic")
        document = {"model": result.model.name, **{name: getattr(result, name) for name in fields}}
        document |= {name: getattr(data, name) for name in ("failures", "end", "source")}
        document["level"] = arguments.level
        document["stderr"] = result.stderr() if result.status == Status.CONVERGED else None
        document["confint"] = result.confint(**options) if has_intervals(result, options) else None
        print(to_json(document))
    else:
        print(printable(wrap(str(data.source))), summary(result, options), sep="\n\n")
    if not result.status.ok:
        raise JaxrelError(f"The fit is {result.status}. {result.message}")
    return 0


def batch(arguments: Namespace) -> int:
    check_output(arguments.out, arguments.data, *filter(None, [arguments.model]))
    write, files = writer(arguments.out), parts(arguments.data)
    work = _batch_job(arguments)
    options = with_shared_end(files, arguments.by, reading_options(arguments))
    job = (arguments.by, options, len(files) == 1, work)
    tally: collections.Counter[str] = collections.Counter()

    def checked(pieces: Iterable[Piece]) -> Iterator[Piece]:
        seen: set[str | tuple[str, ...]] = set()
        with progress("Fitting", None) as advance:
            for piece in pieces:
                keys = list(itertools.islice(piece.values(), len(arguments.by)))
                labels = keys[0] if len(keys) == 1 else list(zip(*keys, strict=True))
                if again := seen.intersection(labels):
                    raise DataError(
                        f"The rows of {min(again)!r} lie apart. A table that is read in parts must "
                        f"be sorted by {' and '.join(arguments.by)}, with each series in one file."
                    )
                seen.update(labels)
                if arguments.model:
                    tally.update(piece["status"])
                else:
                    tally.update(np.where(piece["message"] == "", "forecast", "left blank"))
                advance(len(labels))
                yield piece
        if not seen:
            raise DataError(f"{arguments.data}: No row is left by the filters.")

    results: Iterable[Iterable[Piece]]
    with connected(arguments.cluster) if arguments.cluster else contextlib.nullcontext() as client:
        if client and Path(arguments.data).is_dir():  # each worker reads its own files
            first = [_fit_whole_file(files[0], *job)] if arguments.forecast else []
            rest = [(file, *job) for file in files[len(first) :]]
            results = itertools.chain(first, mapped(client, _fit_whole_file, rest))
        else:
            results = (_fit_file(file, *job, client) for file in files)
        write(checked(piece for result in results for piece in result))
    outcomes = (*Status, "forecast", "left blank")
    counts = ", ".join(f"{tally[outcome]:,} {outcome}" for outcome in outcomes if tally[outcome])
    print(printable(f"Wrote {tally.total():,} series to {arguments.out}: {counts}."))
    return 0


def _batch_job(arguments: Namespace) -> Job:
    asked = ("horizon", "mission", "target")
    unused = ("objective", "weights", "solver", "fixed") if arguments.forecast else asked
    for name in unused:
        if getattr(arguments, name) is not None:
            needed = "--model" if arguments.forecast else "--forecast"
            raise JaxrelError(f"--{name} goes with {needed}.")
    if arguments.model:
        return functools.partial(_fit_columns, inputs.estimator(arguments))
    check_share("--level", arguments.level)
    return functools.partial(_forecast_columns, arguments=arguments)


def _fit_columns(estimator: ModelPredictor, series: Batch, cluster: object) -> Piece:
    return fit_columns(estimates_of(estimator.fit(flat_of_many(series), cluster=cluster)))


def _forecast_columns(series: Batch, cluster: object, arguments: Namespace) -> Piece:
    core = answers_of(forecast(series, cluster=cluster))
    horizon = core.horizon(arguments.horizon)
    # The first part of a table sets the default for the rest.
    if arguments.horizon is None and horizon.any():
        arguments.horizon = float(horizon.max())
    mission = None if arguments.mission is None else core.one_each("mission", arguments.mission)
    if warning := core.too_far("horizon", horizon):
        print(wrap(f"jaxrel: {warning}"), file=sys.stderr)
    return core.columns(horizon, mission, arguments.target, arguments.level)


def _fit_file(
    file: str, by: list[str], options: ReadOptions, alone: bool, job: Job, cluster: object = None
) -> Iterator[Piece]:
    for series in stream(file, by, options, alone):
        columns = job(series, cluster)
        labels = np.array(np.asarray(series.labels).tolist(), dtype=object).reshape(-1, len(by))
        keys: Piece = {}
        for name, values in zip(by, labels.T, strict=True):
            while name in columns or name in keys:
                name += "_label"
            keys[name] = values
        yield keys | columns


def _fit_whole_file(
    file: str, by: list[str], options: ReadOptions, alone: bool, job: Job
) -> list[Piece]:
    return list(_fit_file(file, by, options, alone, job))


def models(arguments: Namespace) -> int:
    listed = [
        {
            "name": name,
            "params": list(model.domains),
            "data": [kind.name.lower() for kind in Kind if model.takes(kind)],
            "aliases": [alias for alias, target in ALIASES.items() if target == name],
            "summary": model.public.summary.replace("``", ""),
        }
        for name, model in MODELS.items()
    ]
    if arguments.json:
        print(to_json(listed))
        return 0
    for entry in listed:
        takes = " or ".join(kind for kind in entry["data"] if kind != "mixed")
        also = f" Also: {', '.join(entry['aliases'])}." if entry["aliases"] else ""
        print(wrap(f"{entry['name']}({', '.join(entry['params'])}), for {takes}"))
        print(wrap(f"{entry['summary']}{also}", "    "))
    print("\n" + wrap(f"Predictors for backtests, in Python: {', '.join(BY_NAME)}."))
    return 0
