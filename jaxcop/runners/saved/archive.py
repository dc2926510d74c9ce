"""A run's state in a file: NumPy arrays and a JSON header in one archive, without pickle."""

import contextlib
import errno
import io
import json
import os
import re
import uuid
import zipfile
from pathlib import Path
from typing import BinaryIO, NamedTuple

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

_COUNT_OFFSET = -12  # From the end of a zip archive, to its number of entries.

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
    arrays = {"header": np.frombuffer(text.encode(), np.uint8)} | arrays
    try:
        while not _replace(path, arrays):
            pass
    finally:
        _remove_drafts(path)


def read(path: PathLike) -> Saved:
    """Read a file that `write` made."""
    damaged = ValueError(f"{path} is not a saved jaxcop run, or it is damaged.")
    with Path(path).open("rb") as file:
        try:
            arrays = _checked_arrays(file)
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
        except Exception as error:  # A wrong bit can ask for a password, or any compression.
            of_disk = isinstance(error, OSError) and error.errno not in (None, errno.EINVAL)
            if of_disk or isinstance(error, MemoryError):
                raise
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


def _replace(path: Path, arrays: Arrays) -> bool:
    """Write a draft and rename it. Return `False` if another writer has cleared it away."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        with draft.open("xb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            draft.replace(path)
            return True
        return False
    finally:
        draft.unlink(missing_ok=True)


def _remove_drafts(path: Path) -> None:
    """Remove what killed writers of this file have left."""
    pattern = re.compile(re.escape(f".{path.name}.") + "[0-9a-f]{32}")
    with contextlib.suppress(OSError):
        for name in filter(pattern.fullmatch, os.listdir(path.parent)):
            with contextlib.suppress(OSError):
                path.with_name(name).unlink()


def _checked_arrays(file: BinaryIO) -> Arrays:
    """Return all of an archive's arrays, or raise."""
    with zipfile.ZipFile(file) as archive:
        # NumPy's own reader believes an array's header, and may stop short of the checksum.
        arrays = {
            entry.filename.removesuffix(".npy"): np.lib.format.read_array(
                io.BytesIO(archive.read(entry)), allow_pickle=False
            )
            for entry in archive.infolist()
        }
    # The directory has no checksum, and a wrong length in it hides the entries that follow.
    file.seek(_COUNT_OFFSET, os.SEEK_END)
    if int.from_bytes(file.read(2), "little") != min(len(arrays), 0xFFFF):
        raise zipfile.BadZipFile("Entries are missing.")
    return arrays
