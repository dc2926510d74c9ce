"""Checks on what users pass, and the forms that a solver's numeric setting can take."""

import math
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from jaxcop.errors import unknown_name
from jaxcop.lowlevel.unstable import is_tracer


def check_range(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> None:
    """Raise unless every number in `value` is in `[low, high]`. Schedules and tracers pass."""
    for leaf in jax.tree.leaves(value, is_leaf=lambda node: node is None):
        if callable(leaf) or is_tracer(leaf):
            continue
        array = np.asarray(leaf)
        if array.dtype.kind not in "iuf":
            raise TypeError(f"{name} must be a number, not {value!r}.")
        if not np.all((low <= array) & (array <= high)):
            raise ValueError(f"{name} must be between {low} and {high}, but it is {value}.")


def check_switch(name: str, value: Any) -> None:
    """Raise unless `value` is true or false."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")


def checked_pair(name: str, value: Any, low: float, high: float = math.inf) -> tuple[Any, ...]:
    """Return `value` as a tuple of two numbers in `[low, high]`."""
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise ValueError(f"{name} must be a pair, not {value!r}.")
    check_range(name, value, low, high)
    return tuple(value)


def check_choice(name: str, value: Any, options: Iterable[str]) -> None:
    """Raise unless `value` is one of `options`."""
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise unknown_name(name, value, options)


def whole_number(name: str, value: Any, least: int, why: str = "") -> int:
    """Return `value` as an `int` of at least `least`. Whole floats such as `2.4e5` pass."""
    if is_tracer(value):
        raise TypeError(f"{name} sets the size of arrays, so it cannot be traced. Pass an int.")
    is_number = np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iuf"
    if not is_number or not math.isfinite(value) or value != int(value):
        raise ValueError(f"{name} must be a whole number, not {value!r}.")
    if value < least:
        raise ValueError(f"{name} must be at least {least}{why and ' ' + why}, but it is {value}.")
    return int(value)
