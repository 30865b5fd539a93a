"""The one way in which inner loops are compiled and cached."""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
R = TypeVar("R")

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rb"^from epigraph\.?([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def _compiled_source(path: Path) -> bytes:
    """Empty if there is no such file, or it holds nothing that is compiled."""
    source = path.read_bytes() if path.is_file() else b""
    return source if b"epigraph.jit" in source or b"numba" in source else b""


@cache
def _reached_from(path: Path) -> frozenset[Path]:
    """The file, and those whose compiled code it can call."""
    reached = {path}
    for module, names in _IMPORT.findall(_compiled_source(path)):
        base = _PACKAGE.joinpath(*module.decode().split("."))
        inside = (base / name.decode() for name in re.findall(rb"\w+", names) if base.is_dir())
        for other in (base, *inside):
            if _compiled_source(other := other.with_suffix(".py")):
                reached |= _reached_from(other)
    return frozenset(reached)


@cache
def _cache_root() -> Path | None:
    """The first of these that can be written to. With none, each process compiles for itself."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (vars(numba.config)["CACHE_DIR"], _PACKAGE / "__pycache__", Path(home, "epigraph")):
        with suppress(OSError):
            if root and not str(root).startswith("~"):
                os.makedirs(root, exist_ok=True)
                tempfile.TemporaryFile(dir=root).close()
                return Path(root)
    return None


@cache
def _cache_folder(module: str) -> str:
    # numba notices a change to a function's own file only, not to the files of what it calls.
    # A folder named after all of those keeps an upgrade from running stale code.
    path = _PACKAGE.parent.joinpath(*module.split(".")).with_suffix(".py")
    digest = hashlib.sha256(b"".join(map(_compiled_source, sorted(_reached_from(path)))))
    return str(root / f"kernels-{digest.hexdigest()[:16]}") if (root := _cache_root()) else ""


def _compile(function: Callable[P, R], cached: bool, **options: Any) -> Callable[P, R]:
    config, folder = vars(numba.config), _cache_folder(function.__module__) if cached else ""
    users_folder, config["CACHE_DIR"] = config["CACHE_DIR"], folder
    try:
        # Nothing is called from C, and that wrapper would hold a second copy of each step.
        options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        jit = numba.njit(cache=bool(folder), **options)
        return cast(Callable[P, R], jit(function))
    finally:
        config["CACHE_DIR"] = users_folder


def compiled(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    return _compile(function, True)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Like `compiled`, for code that allocates nothing, so that no references are counted."""
    return _compile(function, True, _nrt=False)


def step(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a named step of a kernel. It allocates nothing and is inlined into its caller.

    It counts no references, so it must hand no array to a `compiled` caller, which would free it.
    """
    return _compile(function, False, forceinline=True, _nrt=False, no_cpython_wrapper=True)
