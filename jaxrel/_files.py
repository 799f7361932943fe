"""Writing files so that a crash or Ctrl-C never leaves half of one."""

import contextlib
import enum
import json
import math
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel._errors import JaxrelError


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that takes the place of ``path`` once the block has succeeded."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise JaxrelError(f"Cannot write {path}: its folder does not exist.")
    if target.exists() and not target.is_file():
        raise JaxrelError(f"Cannot write {path}: it is not a regular file.")
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        yield scratch
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def strict(value: Any) -> Any:
    """Make a value fit for strict JSON: infinity becomes ``"inf"`` and NaN becomes null."""
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, np.ndarray | np.generic):
        return strict(value.tolist())
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def to_json(value: Any, indent: int | None = 2) -> str:
    return json.dumps(strict(value), indent=indent, allow_nan=False)
