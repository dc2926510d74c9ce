"""A run's state in a file: NumPy arrays and a JSON header in one archive, without pickle."""

import json
import os
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxcop.identity.evidence import Evidence
from jaxcop.runners.saved.arrays import Arrays, named
from jaxcop.runners.saved.data import Data, Texts
from jaxcop.runners.saved.identity import Identity
from jaxcop.search.driver import Run
from jaxcop.search.job import Job
from jaxcop.search.solver import Proposal

FORMAT = "jaxcop-run"
VERSION = 4

PathLike = str | os.PathLike[str]


class Saved(NamedTuple):
    """The contents of a file."""

    path: PathLike
    identity: Identity
    sizes: tuple[int, ...] | None
    """The numbers of objectives, inequalities and equalities, or `None` before the first batch."""
    state_version: int
    arrays: Arrays
    """Those of the run, and of the batch that waits for values if there is one."""
    must_ask: bool
    """Whether a batch is waiting that the file does not hold. That was the way of version 1."""
    data: Texts | None = None
    """What the functions computed with. Up to version 2, the identity held that."""
    evidence: Evidence | None = None
    """Of the code that ran, from version 4 on."""

    @property
    def evals(self) -> int:
        """The evaluations that the run has made."""
        return int(self.arrays.get("run.evals", 0) + np.sum(self.arrays.get("batch.told", 0)))


def write(
    path: PathLike,
    job: Job,
    identity: Identity,
    data: Data,
    sizes: tuple[int, ...] | None,
    run: Run | None,
    pending: Proposal | None = None,
    others: Arrays | None = None,
) -> None:
    """Replace the file in one step, so that a crash leaves either the old or the new one."""
    path = check_folder(path)
    header = {"format": FORMAT, "version": VERSION, "identity": identity, "sizes": sizes}
    header |= {"state_version": job.solver.state_version, "data": data.texts}
    text = json.dumps(header | {"evidence": data.evidence})
    arrays = named("run", run) | named("pending", pending) | (others or {})
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        with partial.open("xb") as file:
            np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)  # type: ignore[arg-type]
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
            if kind == FORMAT and version in range(1, VERSION + 1):
                return Saved(
                    path,
                    identity=dict(header["identity"]),
                    sizes=header["sizes"] and tuple(header["sizes"]),
                    state_version=header["state_version"] if version > 1 else 1,
                    arrays=arrays,
                    must_ask=version == 1 and header["asked"],
                    data=dict(header["data"]) if version > 2 else None,
                    evidence=dict(header["evidence"]) if version > 3 else None,
                )
        except (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError):
            raise damaged from None
    if kind != FORMAT:
        raise damaged
    raise ValueError(
        f"{path} has format version {version}, but this jaxcop reads up to version {VERSION}. "
        "Load it with the jaxcop that wrote it."
    )


def check_folder(path: PathLike) -> Path:
    """Raise unless there is a folder to write `path` in."""
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {path.parent}.")
    return path
