"""Calling numpy code from inside a jax computation."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def host_call(function: Callable[..., Any], like: Any, *arguments: Any) -> Any:
    """function(*arguments) on numpy arrays, in float64; its result has the shapes of `like`.

    Callbacks run in a thread that does not see a local `jax.enable_x64`, and would round to
    float32 there. So arrays cross as 32-bit words.
    """
    given, given_tree = jax.tree.flatten(jax.tree.map(jnp.asarray, arguments))
    wanted, wanted_tree = jax.tree.flatten(like)
    given_types = [(x.shape, x.dtype) for x in given]
    wanted_types = [(x.shape, x.dtype) for x in wanted]

    def on_host(*words: Any) -> list[np.ndarray]:
        arrays = [
            np.array(part)
            .ravel()
            .view(dtype)
            .reshape(shape)
            .astype(float if dtype.kind == "f" else dtype)
            for part, (shape, dtype) in zip(words, given_types, strict=True)
        ]
        results = jax.tree.leaves(function(*jax.tree.unflatten(given_tree, arrays)))
        return [
            np.ascontiguousarray(result, dtype)
            .ravel()
            .view(np.uint32)
            .reshape(word_shape(shape, dtype))
            for result, (shape, dtype) in zip(results, wanted_types, strict=True)
        ]

    def word_shape(shape: tuple[int, ...], dtype: np.dtype) -> tuple[int, ...]:
        return (*shape, 2) if dtype.itemsize == 8 else shape

    words = jax.pure_callback(
        on_host,
        [jax.ShapeDtypeStruct(word_shape(*kind), jnp.uint32) for kind in wanted_types],
        *(jax.lax.bitcast_convert_type(x, jnp.uint32) for x in given),
        vmap_method="sequential",
    )
    results = [
        jax.lax.bitcast_convert_type(part, dtype)
        for part, (_, dtype) in zip(words, wanted_types, strict=True)
    ]
    return jax.tree.unflatten(wanted_tree, results)
