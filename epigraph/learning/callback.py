"""Calling numpy code from inside a jax computation."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.buffer_callback import buffer_callback


def host_call(function: Callable[..., Any], like: Any, *arguments: Any) -> Any:
    """function(*arguments) on numpy arrays, in float64; its result has the shapes of `like`.

    `jax.pure_callback` copies its arguments on the thread that it is itself holding, so with one
    core it waits for ever. On a CPU the buffers are therefore read in place.
    """
    given, given_tree = jax.tree.flatten(jax.tree.map(jnp.asarray, arguments))
    wanted, wanted_tree = jax.tree.flatten(like)
    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in wanted]

    def on_host(*buffers: Any) -> list[np.ndarray]:
        arrays = [np.asarray(buffer) for buffer in buffers]
        arrays = [x.astype(float if x.dtype.kind == "f" else x.dtype) for x in arrays]
        results = jax.tree.leaves(function(*jax.tree.unflatten(given_tree, arrays)))
        return [np.asarray(x, shape.dtype) for x, shape in zip(results, shapes, strict=True)]

    def in_place(context: Any, out: Any, *buffers: Any) -> None:
        for buffer, result in zip(out, on_host(*buffers), strict=True):
            np.asarray(buffer)[...] = result

    if jax.default_backend() == "cpu":
        results = buffer_callback(in_place, shapes, vmap_method="sequential")(*given)
    else:
        results = jax.pure_callback(on_host, shapes, *given, vmap_method="sequential")
    return jax.tree.unflatten(wanted_tree, results)


@contextmanager
def deferring_interrupts(pressed: threading.Event) -> Iterator[None]:
    """Ctrl-C sets the event, and is raised at the end: jax would mangle it in a callback."""
    on_main = threading.current_thread() is threading.main_thread()
    ours = on_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed.is_set():
        raise KeyboardInterrupt
