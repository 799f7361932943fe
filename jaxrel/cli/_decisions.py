"""``jaxrel demonstrate`` and ``jaxrel unseen``."""

import dataclasses
from argparse import Namespace
from pathlib import Path

from jaxrel._errors import JaxrelError
from jaxrel._files import replacing, to_json
from jaxrel._text import printable
from jaxrel.cli._read import check_output, reading_options
from jaxrel.nonparametric._unseen import unseen_faults
from jaxrel.planning._demonstration import Demonstration, demonstration_plan
from jaxrel.planning._demonstration import demonstrate as sequential_test
from jaxrel.reading._signatures import hits_of

_EXITS = {"accept": 0, "continue": 3, "reject": 4}


def demonstrate(arguments: Namespace) -> int:
    from jaxrel.cli._inputs import history

    names = ("target", "ratio", "consumer_risk", "producer_risk")
    terms = {name: getattr(arguments, name) for name in names}
    plan = demonstration_plan(**terms)
    if arguments.data is None:
        if arguments.plot:
            raise JaxrelError("--plot draws a sequential test, and so needs DATA.")
        print(to_json({"plan": dataclasses.asdict(plan)}) if arguments.json else plan)
        return 0
    test = sequential_test(history(arguments), **terms)
    if arguments.plot:
        check_output(arguments.plot, arguments.data)
        _draw(test, arguments.plot)
    shown = ("decision", "time", "failures", "time_to_accept")
    document = {"plan": dataclasses.asdict(plan)} | {name: getattr(test, name) for name in shown}
    print(to_json(document) if arguments.json else printable(str(test)))
    return _EXITS[test.decision]


def _draw(test: Demonstration, path: str) -> None:
    from matplotlib.figure import Figure

    if (form := Path(path).suffix[1:].lower()) not in ("png", "svg", "pdf"):
        raise JaxrelError(f"Cannot tell the format of {path}: end it in .png, .svg or .pdf.")
    figure = Figure(layout="constrained")
    test.plot(figure.subplots())
    with replacing(path) as scratch:
        figure.savefig(scratch, format=form)


def unseen(arguments: Namespace) -> int:
    found = unseen_faults(hits_of(arguments.data, arguments.count, reading_options(arguments)))
    more = found.crashes if arguments.more is None else arguments.more
    document = {name: getattr(found, name) for name in ("crashes", "seen", "once", "twice")} | {
        "remaining_faults": found.remaining_faults(0.95)._asdict(),
        "new_fault_probability": found.new_fault_probability(),
        "more": more,
        "expected_new_faults": found.expected_new_faults(more),
    }
    print(to_json(document) if arguments.json else found)
    if arguments.more is not None and not arguments.json:
        print(f"{more:,} more should show {found.expected_new_faults(more):,.1f}.")
    return 0
