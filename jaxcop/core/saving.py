"""A run's state in a file: NumPy arrays and a JSON header in one archive, without pickle."""

import dataclasses
import hashlib
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcop.core.driver import Run, Seed
from jaxcop.core.frozen import Frozen
from jaxcop.core.job import Job

FORMAT = "jaxcop-run"
VERSION = 1

PathLike = str | os.PathLike[str]
Identity = dict[str, str]
"""The settings that a saved run belongs to, by name, in text that is the same in any process."""


class Saved(NamedTuple):
    """The contents of a file."""

    path: PathLike
    identity: Identity
    sizes: tuple[int, ...] | None
    """The numbers of objectives, inequalities and equalities, or `None` before the first batch."""
    asked: bool
    arrays: dict[str, np.ndarray]

    def check(self, identity: Identity) -> None:
        """Raise unless the file belongs to a run with these settings."""
        for name in identity | self.identity:
            there, here = self.identity.get(name, "absent"), identity.get(name, "absent")
            if there != here:
                raise ValueError(
                    f"{self.path} belongs to another run: {name} is {there} there, but {here} "
                    "here. Use the same settings, or another file."
                )

    def run(self, blank: Run) -> Run:
        """Return the stored run, given its shapes."""
        wanted = _named(jax.eval_shape(_without_keys, blank))
        if _layout(wanted) != _layout(self.arrays):
            raise ValueError(
                f"The state in {self.path} does not fit this solver. It was saved by another "
                "version of the solver, or with JAX's 64-bit mode set differently."
            )
        leaves, structure = jax.tree.flatten(blank)
        stored = [jnp.asarray(self.arrays[name]) for name in wanted]
        pairs = zip(leaves, stored, strict=True)
        return jax.tree.unflatten(
            structure,
            [jax.random.wrap_key_data(new) if _is_key(old) else new for old, new in pairs],
        )


def identify(job: Job, seed: Seed, **more: Any) -> Identity:
    """Return the identity of a run, with `more` named values that it depends on."""
    high, low = np.asarray(seed).tolist()
    fields = {field.name: getattr(job, field.name) for field in dataclasses.fields(job)}
    parts = fields | {"seed": high << 32 | low} | more
    return dict(pair for name, value in parts.items() for pair in _describe(name, value))


def write(
    path: PathLike,
    identity: Identity,
    sizes: tuple[int, ...] | None,
    run: Run | None,
    asked: bool = False,
) -> None:
    """Replace the file in one step, so that a crash leaves either the old or the new one."""
    path = check_folder(path)
    header = {"format": FORMAT, "version": VERSION, "identity": identity}
    text = json.dumps(header | {"sizes": sizes, "asked": asked})
    arrays = _named(jax.device_get(_without_keys(run)))
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        with partial.open("xb") as file:
            np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read(path: PathLike) -> Saved:
    """Read a file that `write` made."""
    damaged = ValueError(f"{path} is not a saved jaxcop run, or it is damaged.")
    with Path(path).open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(arrays.pop("header").tobytes())
            kind, version = header["format"], header["version"]
            if (kind, version) == (FORMAT, VERSION):
                sizes = header["sizes"] and tuple(header["sizes"])
                return Saved(path, dict(header["identity"]), sizes, header["asked"], arrays)
        except (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError):
            raise damaged from None
    if kind != FORMAT:
        raise damaged
    raise ValueError(
        f"{path} has format version {version}, but this jaxcop reads version {VERSION}. "
        "Load it with the jaxcop that wrote it."
    )


def check_folder(path: PathLike) -> Path:
    """Raise unless there is a folder to write `path` in."""
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {path.parent}.")
    return path


def _describe(name: str, value: Any) -> Iterator[tuple[str, str]]:
    leaves = jax.tree.leaves_with_path(value, lambda node: node is None or isinstance(node, Frozen))
    for path, leaf in leaves:
        label = name + jax.tree_util.keystr(path)
        if isinstance(leaf, Frozen):
            yield label, type(leaf).__name__
            for field in dataclasses.fields(leaf):
                yield from _describe(f"{label}.{field.name}", getattr(leaf, field.name))
        elif callable(leaf) and name.startswith("solver"):
            yield label, _describe_schedule(leaf)
        else:
            yield label, _describe_leaf(leaf)


def _describe_leaf(leaf: Any) -> str:
    if leaf is None or isinstance(leaf, str | bool | int | np.dtype | os.PathLike):
        return str(leaf)
    if isinstance(leaf, float | np.ndarray | np.generic | jax.Array):
        array = np.asarray(_without_keys(leaf))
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


def _is_key(leaf: Any) -> bool:
    return hasattr(leaf, "dtype") and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _without_keys(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jax.random.key_data(leaf) if _is_key(leaf) else leaf, tree)


def _named(run: Any) -> dict[str, Any]:
    leaves = jax.tree.leaves_with_path(run)
    return {"run" + jax.tree_util.keystr(path): leaf for path, leaf in leaves}


def _layout(arrays: dict[str, Any]) -> dict[str, Any]:
    return {name: (array.shape, array.dtype) for name, array in arrays.items()}
