"""A study's folder: a manifest, and Parquet files that are whole or absent.

manifest.json
runs/KEY/FIRST-LAST.CHECKSUM.parquet    the rows of one pair, for a range of seeds
fronts/DIGEST.parquet                   a problem's reference front
set_aside/KEY/                          pairs that the study no longer has
"""

import contextlib
import json
import os
import re
import shutil
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

FORMAT = "jaxcop-study"
VERSION = 1

_KEY = re.compile(r"[0-9a-f]{16}")
_CHUNK = re.compile(r"(\d+)-(\d+)\.([0-9a-f]{8})\.parquet")
_PARTIAL = ".jaxcop-partial"  # The leading dot hides it from readers of Parquet folders.


class Chunk(NamedTuple):
    """One file of rows."""

    path: Path
    seeds: range
    checksum: str

    def read(self) -> bytes | None:
        """Return the file's content, or `None` if it is not what was written."""
        try:
            data = self.path.read_bytes()
        except FileNotFoundError:
            return None
        return data if _checksum(data) == self.checksum else None


def chunks(folder: Path, key: str) -> list[Chunk]:
    """Return the chunks of one pair, in the order of their seeds."""
    found = [
        Chunk(path, range(int(match[1]), int(match[2]) + 1), match[3])
        for path in (folder / "runs" / key).glob("*.parquet")
        if (match := _CHUNK.fullmatch(path.name))
    ]
    return sorted(found, key=lambda chunk: chunk.seeds.start)


def read_manifest(folder: Path) -> dict[str, Any]:
    """Return the manifest, after checking that this version of jaxcop understands it."""
    path = folder / "manifest.json"
    if not path.is_file():
        raise ValueError(f"{folder} holds no study: it has no manifest.json.")
    try:
        manifest = json.loads(path.read_bytes())
    except ValueError:
        raise _DamagedManifest(f"{path} is damaged. Run the sweep again to restore it.") from None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise ValueError(f"{path} is not that of a jaxcop study. Choose another folder.")
    if manifest.get("version") != VERSION:
        raise ValueError(
            f"{folder} is in version {manifest.get('version')} of the store's format, and this "
            f"jaxcop knows version {VERSION}. Upgrade jaxcop, or choose another folder."
        )
    return manifest


def reference_path(folder: Path, digest: str) -> Path:
    """Return where the reference front of a problem is kept."""
    return folder / "fronts" / f"{digest}.parquet"


class Writer:
    """The only process that changes a folder, for as long as `writing` lasts."""

    def __init__(self, folder: Path, tell: Callable[[str], None]) -> None:
        self.folder, self.tell = folder, tell
        self.manifest: dict[str, Any] = {"format": FORMAT, "version": VERSION, "environments": []}
        if (folder / "manifest.json").exists():
            try:
                self.manifest = read_manifest(folder)
            except _DamagedManifest:
                if not (folder / "runs").is_dir():
                    raise ValueError(f"{folder} has a manifest.json of something else.") from None
                tell(f"The manifest in {folder} was damaged, and is written again.")

    def adopt(self, study: dict[str, Any]) -> None:
        """Make `runs` hold the rows of this study's pairs, and of no others."""
        runs, aside = self.folder / "runs", self.folder / "set_aside"
        wanted = {pair["key"] for pair in study["pairs"]}
        before = {pair["key"]: pair for pair in self.manifest.get("study", {}).get("pairs", [])}
        runs.mkdir(exist_ok=True)
        stale = sorted(_keys_in(runs) - wanted)
        for key in stale:
            _move(runs / key, aside / key)
        for key in _keys_in(aside) & wanted:
            _move(aside / key, runs / key)
        if stale:
            names = [f"{p['solver']} on {p['problem']}" for key in stale if (p := before.get(key))]
            shown = ", ".join(names[:5] or stale[:5]) + ", ..." * (len(stale) > 5)
            self.tell(
                f"The rows of {shown} come from other settings or problems than the study now has. "
                f"They are set aside in {aside}, and return if the study is changed back."
            )
        self.update(study=study)

    def missing(self, key: str, wanted: range) -> list[range]:
        """Return the seeds that have no sound row, and remove the chunks that are damaged."""
        sound = []
        for chunk in chunks(self.folder, key):
            if chunk.read() is None:
                self.tell(f"{chunk.path} is damaged. Its runs are done again.")
                chunk.path.unlink(missing_ok=True)
            else:
                sound.append(chunk.seeds)
        return list(_gaps(wanted, sound))

    def add(self, key: str, seeds: range, table: pa.Table) -> None:
        """Store the rows of a chunk."""
        environment = json.loads(table.schema.metadata[b"jaxcop"])
        if environment not in (known := self.manifest["environments"]):
            if known:
                changes = [f"{k} {v}" for k, v in environment.items() if v != known[-1].get(k)]
                self.tell(f"New runs use {', '.join(changes)}, unlike earlier ones in this folder.")
            self.update(environments=[*known, environment])
        data = _parquet(table)
        name = f"{seeds[0]:06}-{seeds[-1]:06}.{_checksum(data)}.parquet"
        self._write(self.folder / "runs" / key / name, data)

    def add_reference(self, digest: str, front: np.ndarray) -> None:
        """Store a reference front, so that a report needs nothing but the folder."""
        table = pa.table({f"f{i + 1}": column for i, column in enumerate(front.T)})
        self._write(reference_path(self.folder, digest), _parquet(table))

    def update(self, **fields: Any) -> None:
        """Change fields of the manifest."""
        if any(self.manifest.get(name) != value for name, value in fields.items()):
            self.manifest |= fields
            self._write(self.folder / "manifest.json", json.dumps(self.manifest, indent=1).encode())

    def _write(self, path: Path, data: bytes) -> None:
        partial = self.folder / _PARTIAL
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot write to {self.folder}: {error.strerror}. The chunks written so far are "
                "safe. Put that right, and the same command goes on from there.",
            ) from error
        finally:
            with contextlib.suppress(OSError):
                partial.unlink(missing_ok=True)


@contextlib.contextmanager
def writing(folder: Path, tell: Callable[[str], None]) -> Iterator[Writer]:
    """Hold a folder's lock, which the operating system frees however the process ends."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, but a study needs a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(folder / ".lock").acquire(blocking=False)
    except filelock.Timeout:
        raise BlockingIOError(
            f"Another sweep is writing to {folder}. Wait for it, or choose another folder."
        ) from None
    with lock:
        yield Writer(folder, tell)


class _DamagedManifest(ValueError):
    pass


def _gaps(wanted: range, present: Iterable[range]) -> Iterator[range]:
    position = wanted.start
    for seeds in [*present, range(wanted.stop, wanted.stop)]:
        if gap := range(position, min(seeds.start, wanted.stop)):
            yield gap
        position = max(position, seeds.stop)


def _keys_in(folder: Path) -> set[str]:
    return {path.name for path in folder.glob("*") if _KEY.fullmatch(path.name)}


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(exist_ok=True)
    if target.exists():  # Only after someone has copied folders. Both hold the same runs.
        shutil.rmtree(source)
    else:
        source.rename(target)


def _parquet(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, use_dictionary=["problem", "solver", "status"])
    return sink.getvalue().to_pybytes()


def _checksum(data: bytes) -> str:
    return f"{zlib.crc32(data):08x}"
