"""The options of a run, checked in one place for `minimize`, `Optimizer` and studies."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from jaxcop.core.frozen import is_traced
from jaxcop.core.settings import check_range, whole_number

DEFAULT_RECORDS = 100

Records = bool | int | Sequence[int]
"""Whether to keep a history, its number of records, or the evaluation counts to record at."""


class Options(NamedTuple):
    """What a user asked of a run, whatever the problem and solver. `check_options` makes one."""

    dtype: np.dtype
    x0: Any
    starts: Any
    max_evals: Any
    target: Any
    goal: Any
    patience: Any
    n_records: int
    record_at: tuple[int, ...]
    radius: Any = None


def check_options(
    *,
    dtype: DTypeLike | None = None,
    x0: Any = None,
    starts: Any = None,
    max_evals: Any = None,
    target: Any = None,
    goal: Any = None,
    patience: Any = None,
    history: Records = False,
    radius: Any = None,
) -> Options:
    """Check the arguments of `minimize`, in fixed dtypes so that new values do not recompile."""
    dtype = choose_dtype(dtype)
    counts = record_counts(history)
    if not counts and not isinstance(history, bool):
        whole_number("history", history, 2, "records (or True or False)")
    return Options(
        dtype=dtype,
        x0=x0,
        starts=starts,
        max_evals=None if max_evals is None else as_count("max_evals", max_evals),
        target=None if target is None else _level("target", target, dtype),
        goal=None if goal is None else _level("goal", goal, dtype),
        patience=None if patience is None else as_count("patience", patience),
        n_records=count_records(history),
        record_at=counts,
        radius=None if radius is None else _radius(radius, dtype),
    )


def record_counts(history: Any) -> tuple[int, ...]:
    """Return the evaluation counts that `history` states, if it states any."""
    if not np.ndim(history):
        return ()
    counts = tuple(int(as_count("history", count)) for count in history)
    if not counts or list(counts) != sorted(set(counts)):
        raise ValueError(f"history must list evaluation counts in rising order, not {history}.")
    return counts


def count_records(history: Any) -> int:
    """Return the number of records that `history` asks for."""
    return len(record_counts(history)) or (DEFAULT_RECORDS if history is True else int(history))


@contextlib.contextmanager
def usual_promotion() -> Iterator[None]:
    """Suspend the caller's strict promotion settings, since the kernels rely on NumPy's rules."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def choose_dtype(dtype: DTypeLike | None) -> np.dtype:
    """Return the precision of a run, warning if it is float32 only by JAX's default."""
    widest = np.dtype(jax.dtypes.canonicalize_dtype(float))
    cure = 'Call jax.config.update("jax_enable_x64", True) first'
    if dtype is None:
        if widest != np.float64:
            warnings.warn_explicit(  # A fixed place, so that Python shows it once.
                "jaxcop is running in float32, whose 7 digits are often too few to meet equality "
                f"constraints or pin down an optimum. {cure}, or pass dtype=jnp.float32 to stay.",
                UserWarning,
                "jaxcop",
                0,
                "jaxcop",
                _warnings_shown,
            )
        return widest
    chosen = np.dtype(dtype)
    if chosen not in (np.float32, np.float64):
        raise ValueError(f"dtype must be float32 or float64, not {chosen}.")
    if chosen.itemsize > widest.itemsize:
        raise ValueError(f"dtype=float64 needs JAX's 64-bit mode. {cure}.")
    return chosen


_warnings_shown: dict[Any, Any] = {}


def cast(value: Any, dtype: DTypeLike) -> Any:
    """Return `value` as an array of `dtype`, on the host unless it is traced."""
    return jnp.asarray(value, dtype) if is_traced(value) else np.asarray(value, dtype)


def _level(name: str, value: Any, dtype: np.dtype) -> Any:
    check_range(name, value)
    if np.ndim(value):
        raise ValueError(f"{name} must be one number, but it has shape {np.shape(value)}.")
    return cast(value, dtype)


def _radius(value: Any, dtype: np.dtype) -> Any:
    radius = _level("radius", value, dtype)
    if not is_traced(radius) and not 0 < radius <= 1:
        raise ValueError(
            f"radius is a share of each variable's range, above 0 and up to 1, but it is {value}."
        )
    return radius


def as_count(name: str, value: Any) -> Any:
    """Return a positive whole number as an array."""
    counter = np.dtype(jax.dtypes.canonicalize_dtype(int))
    if not is_traced(value):
        value = whole_number(name, value, 1)
        check_range(name, value, 1, np.iinfo(counter).max)
    elif np.ndim(value):
        raise ValueError(f"{name} must be one number, but it has shape {np.shape(value)}.")
    return cast(value, counter)
