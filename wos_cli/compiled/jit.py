"""The two decorators that compile this project's kernels, and where the results are kept.

Kernels allocate nothing: their callers pass every array. That removes Numba's reference counting,
which otherwise costs more than the arithmetic in a small function.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event, serialize
from numba.core.registry import cpu_target

from wos_cli.atomic import published
from wos_cli.errors import WosError

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE_PARENT = Path(__file__).parents[2]
_IMPORT = re.compile(r"from (wos_cli\S*) import (\([^)]*|.*)")
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# Settings that change the machine code, and that Numba leaves out of its key.
_CODE_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")

log = logging.getLogger(__name__)

if numba.config.DISABLE_JIT:
    raise WosError(
        "NUMBA_DISABLE_JIT is set, but the kernels of wos exist only as compiled code. "
        "Set it to 0 before Numba is imported."
    )


def inline(function: Function) -> Function:
    """Compile a piece of a kernel. Only compiled code can call it."""
    return cast(
        Function, numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    )


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and cache it on disk."""
    root = _cache_root()
    if root is None:
        return cast(Function, numba.njit(function, nogil=True, **_OPTIONS))
    # Numba reads the setting once, here; other users of Numba in this process keep theirs.
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(root)
    try:
        compiled = numba.njit(function, nogil=True, cache=True, **_OPTIONS)
    finally:
        numba.config.CACHE_DIR = usual
    compiled._cache._cache_file = _KernelFiles(root, function)
    # Numba's own loader first imports its whole library and SciPy's, half a second that code with
    # no run-time support has no use for.
    compiled._cache.load_overload = compiled._cache._load_overload
    return cast(Function, compiled)


@functools.cache
def processor_features() -> str:
    """The instruction sets that kernels are compiled for, as LLVM lists them."""
    _triple, _name, features = cpu_target.target_context.codegen().magic_tuple()
    return str(features)


@functools.cache
def source_digest(module: str) -> str:
    """A hash of one of our modules, and of all those that it imports."""
    digest, pending, seen = hashlib.sha256(), [module], set()
    while pending:
        name = pending.pop()
        if name not in seen:
            seen.add(name)
            source = _source_of(name)
            digest.update(source.encode())
            for package, names in _IMPORT.findall(source):
                pending += [package, *(f"{package}.{word}" for word in re.findall(r"\w+", names))]
    return digest.hexdigest()[:16]


@functools.cache
def _source_of(module: str) -> str:
    stem = _PACKAGE_PARENT.joinpath(*module.split("."))
    found = [path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()]
    return found[0].read_text("utf-8") if found else ""


class _KernelFiles:
    """Stands in for Numba's index file, which processes that compile at once can garble.

    Each signature has a file of its own, with a checksum. One that cannot be read or written is
    only compiled again.
    """

    def __init__(self, root: Path, function: Callable[..., Any]) -> None:
        self._root, self._function = root, function

    def load(self, key: object) -> object:
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, code = stored[:32], stored[32:]
        return pickle.loads(code) if hashlib.sha256(code).digest() == checksum else None

    def save(self, key: object, compiled: object) -> None:
        code = serialize.dumps(compiled)
        with contextlib.suppress(OSError), published(self._path(key), durable=False) as draft:
            draft.write_bytes(hashlib.sha256(code).digest() + code)

    def flush(self) -> None:
        """Numba's way to drop stale code. Here it has another name, and is never read."""

    def _path(self, key: object) -> Path:
        """Numba's key has the signature and the processor, but not the code that is inlined."""
        module, name = self._function.__module__, self._function.__name__
        settings = [getattr(numba.config, setting) for setting in _CODE_SETTINGS]
        about = (key, module, source_digest(module), sys.version, numba.__version__, settings)
        return self._root / f"{name}-{hashlib.sha256(repr(about).encode()).hexdigest()[:24]}.kernel"


@functools.cache
def _cache_root() -> Path | None:
    for folder in _cache_candidates():
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        # The cache holds machine code, so a folder that someone else made is not trusted.
        if not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid():
            return folder
    return None


def _cache_candidates() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable]) / "wos"
    home = os.path.expanduser("~")  # noqa: PTH111 (pathlib raises where there is no home)
    if home != "~":
        yield Path(home) / ".cache" / "wos"
    yield Path(tempfile.gettempdir()) / f"wos-{os.getuid() if hasattr(os, 'getuid') else 'cache'}"


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause, the first time that one of our kernels is not in the cache."""

    given = False

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("wos_cli")
        if ours and not self.given:
            self.given = True
            log.info("Compiling kernels for this processor. This happens once.")

    def on_end(self, ended: Any) -> None:
        """Numba requires the method; there is nothing to say at the end."""


event.register("numba:compile", _CompileNotice())
