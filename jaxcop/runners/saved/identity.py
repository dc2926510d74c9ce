"""The settings that a saved run belongs to, in text that is the same in any process."""

import dataclasses
import hashlib
import os
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcop.core.frozen import Frozen
from jaxcop.runners.saved.arrays import without_keys
from jaxcop.search.driver import Seed
from jaxcop.search.job import Job

Identity = dict[str, str]


class _Default(str):
    """A setting that was left alone. It suits a file from before the setting existed."""


def identify(job: Job, seed: Seed) -> Identity:
    """Return the settings of a run."""
    high, low = np.asarray(seed).tolist()
    found = {label.removeprefix("."): text for label, text in _describe_fields("", job)}
    del found["free_size"]
    found |= {name: _Default(found[name]) for name in ("noisy", "workers")}
    return found | {"seed": str(high << 32 | low)}


def check_same(path: Any, stored: Identity, identity: Identity) -> None:
    """Raise unless the file at `path` belongs to a run with these settings."""
    for name in identity | stored:
        there, here = stored.get(name, "absent"), identity.get(name, "absent")
        if there != here and (name in stored or not isinstance(here, _Default)):
            raise ValueError(
                f"{path} belongs to another run: {name} is {there} there, but {here} "
                "here. Use the same settings, or another file."
            )


def _describe_fields(label: str, node: Frozen) -> Iterator[tuple[str, str]]:
    for field in dataclasses.fields(node):
        if field.name.startswith("_"):  # Derived from the others.
            continue
        value = getattr(node, field.name)
        kind = _Default if _is_default(value, field.default) else str
        for name, text in describe(f"{label}.{field.name}", value):
            yield name, text if isinstance(text, _Default) else kind(text)


def _is_default(value: Any, default: Any) -> bool:
    if isinstance(default, int | float) and isinstance(value, np.ndarray | jax.Array):
        return bool(np.all(value == np.asarray(default, value.dtype)))
    return isinstance(value, str | int | float | None) and value == default


def describe(name: str, value: Any) -> Iterator[tuple[str, str]]:
    """Yield a name and a text for each leaf of a value."""
    leaves = jax.tree.leaves_with_path(value, lambda node: node is None or isinstance(node, Frozen))
    for path, leaf in leaves:
        label = name + jax.tree_util.keystr(path)
        if isinstance(leaf, Frozen):
            yield label, type(leaf).__name__
            yield from _describe_fields(label, leaf)
        elif hasattr(type(leaf), "_description_"):  # One of ours, which says what it does.
            yield label, leaf._description_
        elif callable(leaf) and name.startswith(".solver"):
            yield label, _describe_schedule(leaf)
        else:
            yield label, describe_leaf(leaf)


def describe_leaf(leaf: Any) -> str:
    """Return the value of a number, a text or an array, and the type of anything else."""
    if leaf is None or isinstance(leaf, str | bool | int | np.dtype | os.PathLike):
        return str(leaf)
    if isinstance(leaf, float | np.ndarray | np.generic | jax.Array):
        array = np.asarray(without_keys(leaf))
        if array.dtype.kind in "biufc":
            if array.size <= 8:
                return str(array.tolist())
            digest = hashlib.sha256(array.tobytes()).hexdigest()[:12]
            return f"an array of shape {array.shape} with checksum {digest}"
    return f"a {type(leaf).__name__}"


def _describe_schedule(schedule: Any) -> str:
    try:
        samples = [f"{float(schedule(jnp.int32(10**power))):.6g}" for power in range(6)]
    except (TypeError, ValueError, AttributeError):  # A function of some other kind.
        return getattr(schedule, "__qualname__", type(schedule).__name__)
    return f"a schedule through {', '.join(samples)}"
