"""The one way in which inner loops are compiled and cached."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
R = TypeVar("R")

_PACKAGE = Path(__file__).parent


@cache
def _cache_folder() -> str:
    # numba notices a change to a function's own file only, not to the files of what it calls.
    # A folder named after all compiled sources keeps an upgrade from running stale code.
    sources = (path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))
    compiled_sources = (s for s in sources if b"epigraph.jit" in s or b"numba" in s)
    digest = hashlib.sha256(b"".join(compiled_sources)).hexdigest()[:16]
    root = vars(numba.config)["CACHE_DIR"] or _PACKAGE / "__pycache__"
    return str(Path(root) / f"kernels-{digest}")


def _compile(function: Callable[P, R], **options: Any) -> Callable[P, R]:
    config = vars(numba.config)
    users_folder, config["CACHE_DIR"] = config["CACHE_DIR"], _cache_folder()
    try:
        jit = numba.njit(nogil=True, error_model="numpy", **options)
        return cast(Callable[P, R], jit(function))
    finally:
        config["CACHE_DIR"] = users_folder


def compiled(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    return _compile(function, cache=True)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Like `compiled`, for code that allocates nothing, so that no references are counted."""
    return _compile(function, cache=True, _nrt=False)


def step(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a named step of a kernel. It allocates nothing and is inlined into its caller.

    It counts no references, so it must hand no array to a `compiled` caller, which would free it.
    """
    return _compile(function, forceinline=True, _nrt=False, no_cpython_wrapper=True)
