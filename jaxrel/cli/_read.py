"""The data that a command is given, and ``jaxrel read``. Nothing here loads JAX."""

import dataclasses
import os
import sys
from argparse import Namespace
from pathlib import Path

from jaxrel._errors import JaxrelError
from jaxrel._files import writable
from jaxrel._text import printable
from jaxrel.cli._output import writer
from jaxrel.reading._options import ReadOptions
from jaxrel.reading._reading import reading_of
from jaxrel.reading._summary import described, plain_columns


def read(arguments: Namespace) -> int:
    if arguments.out:
        check_output(arguments.out, arguments.data)
    write = arguments.out and writer(arguments.out)
    reading = reading_of(arguments.data, reading_options(arguments))
    print(described(reading))
    if write:
        write([plain_columns(reading.history)])
        print(printable(f"\nWrote the plain form to {arguments.out}."))
    return 0


def reading_options(arguments: Namespace) -> ReadOptions:
    names = [field.name for field in dataclasses.fields(ReadOptions)]
    return ReadOptions(**{name: getattr(arguments, name) for name in names})


def check_output(path: str, *inputs: str) -> None:
    """Refuse before the work starts, not after it."""
    target = writable(path)
    for name in inputs:
        source = Path(name.rpartition(".py:")[0] + ".py" if ".py:" in name else name).expanduser()
        if name == "-" and _is_standard_input(target):
            raise JaxrelError(f"{path} would overwrite the input; choose another name.")
        if source.exists() and (
            target.is_relative_to(source.resolve()) or (target.exists() and target.samefile(source))
        ):
            raise JaxrelError(f"{path} would overwrite the input {source}; choose another name.")


def _is_standard_input(path: Path) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()))
    except (OSError, ValueError, AttributeError):
        return False
