"""What decides a run's result, as text that is the same in every process."""

import re
from collections.abc import Mapping
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd


def recipe(thing: Any, within: tuple[int, ...] = ()) -> str:
    """A `repr` that also tells apart two lambdas, the values they capture, and long tables.

    Classes, modules and imported functions count by name. `within` guards against cycles.
    """
    if id(thing) in within:
        return "..."

    def of(*parts: Any) -> str:
        return f"({', '.join(recipe(part, (*within, id(thing))) for part in parts)})"

    match thing:
        case ModuleType():
            return thing.__name__
        case FunctionType() if thing.__module__ == "__main__" or "<" in thing.__qualname__:
            return of(thing.__code__, thing.__defaults__, thing.__kwdefaults__, _captured(thing))
        case type() | FunctionType():
            return f"{thing.__module__}.{thing.__qualname__}"
        case CodeType():
            return of(thing.co_code, thing.co_consts, thing.co_names)
        case MethodType():
            return of(thing.__self__, thing.__func__)
        case partial():
            return of(thing.func, thing.args, thing.keywords)
        case list() | tuple():
            return of(*thing)
        case set() | frozenset():
            return of(*sorted(map(of, thing)))
        case Mapping():
            return of(*thing.items())
        case np.ndarray() | pd.DataFrame() | pd.Series() | pd.Index():
            import joblib

            return str(joblib.hash(thing))
    if getattr(thing, "__dict__", None):
        return of(type(thing), vars(thing))
    return re.sub(r" at 0x\w+", "", repr(thing))


def _captured(function: FunctionType) -> list[Any]:
    """The values of the enclosing and global variables that a function names."""
    enclosing = [cell.cell_contents for cell in function.__closure__ or ()]
    return enclosing + [function.__globals__.get(name) for name in _names(function.__code__)]


def _names(code: CodeType) -> list[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return [*code.co_names, *(name for nested in inner for name in _names(nested))]
