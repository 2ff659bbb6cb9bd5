"""Passing an array without keeping it."""

from typing import Any

import numpy as np


class Handover:
    """Turns into its array once, and then forgets it.

    A caller's keywords live until the call returns. Wrapped in this, k-space and maps are freed
    as soon as `reconstruct` has taken what it needs from them.
    """

    def __init__(self, array: np.ndarray) -> None:
        self._held = [array]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._held.pop(), dtype, copy=copy)
