"""Compiled kernels, kept between runs in the user's cache folder.

JAX's own cache is a global setting, and needs the function traced before it can look it up. This
one is private to jaxrel, and a built-in model's kernel loads without tracing. Whatever goes wrong
here costs a compilation and nothing else.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
from pathlib import Path

import jax
import jaxlib
import numpy as np

from jaxrel._files import replacing

with contextlib.suppress(ImportError):  # every use then fails, and costs a compilation
    from jax.experimental import serialize_executable

LIMIT = 256 * 2**20  # bytes; the kernels least recently used go first
_DIGEST = hashlib.sha256().digest_size


def load(key: str, device: jax.Device) -> jax.stages.Compiled | None:
    with contextlib.suppress(Exception):
        path = _path(key, device)
        stored = path.read_bytes()
        if hashlib.sha256(path.name.encode() + stored[_DIGEST:]).digest() == stored[:_DIGEST]:
            with contextlib.suppress(OSError):
                path.touch()
            code, inputs, outputs = pickle.loads(stored[_DIGEST:])
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, execution_devices=[device]
            )
    return None


def holds(key: str, device: jax.Device) -> bool:
    with contextlib.suppress(Exception):
        return _path(key, device).exists()
    return False


def store(key: str, device: jax.Device, compiled: jax.stages.Compiled) -> None:
    with contextlib.suppress(Exception):
        # Code that JAX has loaded from its own cache serialises without its machine code.
        if jax.config.jax_compilation_cache_dir and not _is_whole(compiled, device):  # type: ignore[attr-defined]
            return
        path = _path(key, device)
        payload = pickle.dumps(serialize_executable.serialize(compiled))
        with replacing(path, precious=False) as scratch:
            scratch.write_bytes(hashlib.sha256(path.name.encode() + payload).digest() + payload)
        entries = [(entry.stat(), entry) for entry in path.parent.glob("*.kernel")]
        room = LIMIT
        for stat, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime):
            room -= stat.st_size
            if room < 0:
                entry.unlink(missing_ok=True)


def forget(key: str, device: jax.Device) -> None:
    with contextlib.suppress(Exception):
        _path(key, device).unlink()


def _is_whole(compiled: jax.stages.Compiled, device: jax.Device) -> bool:
    """Whether a copy of a kernel runs. Its first argument is the number of series, and is 0 here."""
    code, inputs, outputs = serialize_executable.serialize(compiled)
    copy = serialize_executable.deserialize_and_load(
        code, inputs, outputs, execution_devices=[device]
    )
    blanks = [np.zeros(form.shape, form.dtype) for form in compiled.args_info[0]]
    try:
        np.asarray(copy(*blanks))
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _path(key: str, device: jax.Device) -> Path:
    import platformdirs

    chosen = os.environ.get("JAXREL_CACHE", "")
    if chosen.lower() in ("0", "off"):
        raise OSError("the cache is turned off")
    folder = Path(chosen or platformdirs.user_cache_dir("jaxrel")).expanduser() / "kernels"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    # An entry is code, so a folder that anyone else could have written to is not read.
    stat = folder.stat()
    if hasattr(os, "getuid") and (stat.st_uid != os.getuid() or stat.st_mode & 0o022):
        raise OSError("the cache is not private")
    name = f"{_build()} {device.device_kind} {device.id} {key}"
    return folder / f"{hashlib.sha256(name.encode()).hexdigest()}.kernel"


@functools.cache
def source_digest() -> str:
    """Tells any two states of jaxrel's source apart, whatever their version numbers."""
    digest, package = hashlib.sha256(), Path(__file__).parents[1]
    for source in sorted([*package.rglob("*.py"), *package.rglob("*.json")]):
        digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


@functools.cache
def _build() -> str:
    """All else that compiled code depends on: our source, JAX's version and the processor."""
    processor = platform.machine() + platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    flags = os.environ.get("XLA_FLAGS")
    return f"{source_digest()} {jax.__version__} {jaxlib.__version__} {processor} {flags}"
