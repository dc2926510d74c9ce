"""Why a run ended: codes for JAX, which print as names."""

import enum
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcop.lowlevel.unstable import is_tracer


class Status(enum.IntEnum):
    """Why a run ended. `INFEASIBLE` and `FAILED` replace the others if nothing was feasible."""

    RUNNING = 0
    """The run can go on."""
    BUDGET = 1
    """It used `max_evals` evaluations."""
    TARGET = 2
    """It found a feasible point at or below `target`."""
    PATIENCE = 3
    """It went `patience` generations without improving."""
    CONVERGED = 4
    """The solver's own stopping rule ended it, or no point of a discrete space was left."""
    STOPPED = 5
    """The callback ended it, or in a study an outside optimizer returned early."""
    INFEASIBLE = 6
    """Nothing was feasible, so the result is the least violating point."""
    FAILED = 7
    """Every evaluation gave NaN or infinity, or at least every one that met the constraints."""
    TIME = 8
    """It used `max_time` seconds."""
    NAN_PROPOSAL = 9
    """A solver of your own proposed nothing but NaN. The result is the best point until then."""

    def __str__(self) -> str:
        return self.name


_NAMES = {status.value: status.name for status in Status}
_OF_JAX = ("at", "block_until_ready", "copy_to_host_async", "devices", "is_ready", "sharding")


class Statuses(np.ndarray):
    """An array of `Status` codes that prints their names. What is computed from it is plain."""

    def __str__(self) -> str:
        if self.ndim == 0:
            return _name(self.item())
        return np.array2string(np.asarray(self), formatter={"int": _name})

    __repr__ = __str__

    def __format__(self, spec: str) -> str:
        is_numeric = spec[-1:].isalpha() and spec[-1] != "s"
        return format(np.asarray(self) if is_numeric else str(self), spec)

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(np.asarray(self)[index]).view(Statuses)

    def __iter__(self) -> Iterator[Any]:
        return (self[row] for row in range(len(self)))

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(np.asarray(self)[()])

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __getattr__(self, name: str) -> Any:
        """Offer the methods of a JAX array too, such as `block_until_ready`."""
        if name not in _OF_JAX:
            raise AttributeError(f"An array of Status codes has no attribute {name!r}.")
        return getattr(jnp.asarray(np.asarray(self)), name)


def with_names(codes: Any) -> Any:
    """Return codes as `Statuses`, if their values are at hand."""
    if is_tracer(codes) or not getattr(codes, "is_fully_addressable", True):
        return codes
    if isinstance(codes, jax.Array | np.ndarray | np.generic) and codes.dtype.kind == "i":
        return np.asarray(codes).view(Statuses)
    return codes


def _name(code: Any) -> str:
    return _NAMES.get(code, str(code))
