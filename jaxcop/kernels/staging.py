"""Control over what XLA computes once."""

from typing import TypeVar

from jaxcop.kernels.native import by_platform

T = TypeVar("T")


def stored(arrays: T) -> T:
    """Return a pytree of arrays unchanged, after a CPU has written them to memory.

    XLA otherwise folds their formulas into each reader: a choice of rows is then made again for
    every column, and the parts of a concatenation lose their vector instructions.
    """
    return by_platform(arrays, cpu=_same, default=_same)


def _same(arrays: T) -> T:
    return arrays
