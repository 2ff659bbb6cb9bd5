"""Checking operators and functions, and readying them for vectors of one type."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from recon.operators.jit.methods import freeze
from recon.operators.kernels.vectors import dot

_WORTH_THREADS = 20_000
_REQUIRED = {
    "operator": ("shape", "forward", "adjoint"),
    "proximal function": ("value", "prox"),
    "smooth term": ("value", "gradient", "lipschitz"),
}


def require(item: Any, role: str) -> None:
    """Name a missing method before Numba has to."""
    name = type(item).__name__
    if not (isinstance(item, tuple) and hasattr(item, "_fields")):
        hint = " Wrap a matrix in Matrix(...)." if hasattr(item, "ndim") else ""
        raise TypeError(f"Expected a NamedTuple instance as the {role}, but got {name}.{hint}")
    if hasattr(item, "prepared"):
        return  # the methods may belong to the class that it returns
    missing = [member for member in _REQUIRED[role] if not hasattr(item, member)]
    if missing:
        raise TypeError(f"The {role} {name} lacks {' and '.join(missing)}; add it to the class.")


def _types_in(item: Any) -> Iterator[np.dtype]:
    if hasattr(item, "least_type"):
        yield item.least_type
    elif isinstance(item, tuple | list):
        for part in item:
            yield from _types_in(part)
    elif getattr(item, "ndim", 0) and item.dtype.kind in "fc":
        yield item.dtype


def working_type(*items: Any) -> np.dtype:
    """The narrowest of the four floating types that holds all the arrays in these items."""
    found = list(_types_in(items))
    kind = np.result_type(np.float32, *found) if found else np.dtype(np.float64)
    return np.dtype(f"{kind.kind}{min(kind.itemsize, 16 if kind.kind == 'c' else 8)}")


def prepare(item: Any, dtype: np.dtype, size: int | None = None) -> Any:
    """The item with its buffers and tables, by its `prepared` method if it has one.

    A function's `prepared` also gets the length of its vectors.
    """
    if hasattr(item, "prepared"):
        return item.prepared(dtype) if hasattr(item, "shape") else item.prepared(dtype, size)
    if isinstance(item, tuple) and hasattr(item, "_fields"):
        return freeze(tuple.__new__(type(item), [prepare(part, dtype, size) for part in item]))
    return item


def is_finite(array: np.ndarray) -> bool:
    if array.dtype.kind not in "fc":
        return True
    flat = array.ravel("K")
    ordinary = flat.flags.behaved and flat.dtype.isnative and flat.dtype.char in "fdFD"
    if ordinary and flat.size > _WORTH_THREADS and math.isfinite(dot(flat, flat)):
        return True  # a finite sum settles it, several times sooner
    return bool(np.isfinite(flat).all())


def has_nonzero(array: np.ndarray) -> bool:
    """A sparse look almost always settles it."""
    return bool(array.flat[:: 1 + array.size // 509].any() or array.any())


def as_vector(values: Any, dtype: np.dtype, size: int | None, name: str) -> np.ndarray:
    """A flat, finite array of this type and length. A scalar is repeated."""
    array = np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must be numeric, not {array.dtype}.")
    if array.dtype.kind == "c" and dtype.kind != "c":
        raise ValueError(f"{name} is complex but the problem is real; pass a complex x0.")
    if array.ndim == 0 and size is not None:
        array = np.full(size, array, dtype)
    if size is not None and array.size != size:
        raise ValueError(f"{name} has {array.size} entries where {size} are needed.")
    vector = np.require(array, dtype, ["C", "W"]).reshape(-1)
    if not is_finite(vector):
        raise ValueError(f"{name} holds NaN or infinite values; replace or remove them.")
    return vector


def non_negative(number: Any, name: str) -> float:
    if not isinstance(number, int | float | np.integer | np.floating) or not 0 <= number < np.inf:
        raise ValueError(f"{name} must be a finite number of at least 0, not {number!r}.")
    return float(number)


def positive(number: Any, name: str) -> float:
    if not isinstance(number, int | float | np.integer | np.floating) or not 0 < number < np.inf:
        raise ValueError(f"{name} must be a finite number above 0, not {number!r}.")
    return float(number)


def whole(number: Any, name: str, least: int = 1) -> int:
    if not isinstance(number, int | np.integer) or number < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {number!r}.")
    return int(number)


def one_of(choice: Any, choices: Any, name: str) -> Any:
    if choice not in list(choices):
        raise ValueError(f"Unknown {name} {choice!r}; choose from {', '.join(map(str, choices))}.")
    return choice
