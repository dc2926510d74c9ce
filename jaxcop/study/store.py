"""A study's folder: a manifest, and Parquet files that are whole or absent.

manifest.json                           with its own checksum, and those of the fronts
runs/KEY/FIRST-LAST.CHECKSUM.parquet    the rows of one pair, for a range of seeds
fronts/DIGEST.parquet                   a problem's reference front
set_aside/KEY/                          rows that are not those of the study as it stands
"""

import contextlib
import json
import os
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from jaxcop.study import lock

FORMAT = "jaxcop-study"
VERSION = 3

_KEY = re.compile(r"[0-9a-f]{16}")
_CHUNK = re.compile(r"(\d+)-(\d+)\.([0-9a-f]{8})\.parquet")
_PARTIAL = ".jaxcop-partial"  # The leading dot hides it from readers of Parquet folders.
_SEAL = "jaxcop_checksum"
_UNRECORDED = {"reason": "the manifest does not say what they came from"}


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


def chunks(folder: Path, key: str, place: str = "runs") -> list[Chunk]:
    """Return the chunks of one pair, in the order of their seeds."""
    found = [
        Chunk(path, range(int(match[1]), int(match[2]) + 1), match[3])
        for path in (folder / place / key).glob("*.parquet")
        if (match := _CHUNK.fullmatch(path.name))
    ]
    return sorted(found, key=lambda chunk: chunk.seeds.start)


def read_manifest(folder: Path) -> dict[str, Any]:
    """Return the manifest, after checking that this version of jaxcop understands it."""
    path = folder / "manifest.json"
    if not path.is_file():
        raise ValueError(f"{folder} holds no study: it has no manifest.json.")
    try:
        manifest = _unsealed(json.loads(path.read_bytes()))
    except ValueError:
        raise _DamagedManifest(f"{path} is damaged. Run the sweep again to restore it.") from None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise ValueError(f"{path} is not that of a jaxcop study. Choose another folder.")
    if manifest.get("version") not in range(1, VERSION + 1):
        raise ValueError(
            f"{folder} is in version {manifest.get('version')} of the store's format, and this "
            f"jaxcop knows up to version {VERSION}. Upgrade jaxcop, or choose another folder."
        )
    return manifest


def remembered_traces(folder: Path) -> dict[str, str]:
    """Return what the last sweep noted of its traces, if there was one."""
    try:
        return read_manifest(folder).get("traces", {})
    except (ValueError, OSError):
        return {}


def keys_in(folder: Path) -> set[str]:
    """Return the keys of the pairs that have a folder here."""
    return {path.name for path in folder.glob("*") if _KEY.fullmatch(path.name)}


def labelled(table: pa.Table, pair: dict[str, Any]) -> pa.Table:
    """Return rows under the labels that their pair has now."""
    for name in {"problem", "solver"} & set(table.column_names):
        place = table.column_names.index(name)
        table = table.set_column(place, name, pa.repeat(pair[name], len(table)))
    return table


def reference_path(folder: Path, digest: str) -> Path:
    """Return where the reference front of a problem is kept."""
    return folder / "fronts" / f"{digest}.parquet"


def read_reference(folder: Path, digest: str) -> np.ndarray | None:
    """Return a problem's reference front, or `None` if it has none."""
    path = reference_path(folder, digest)
    expected = read_manifest(folder).get("fronts", {}).get(digest)  # Earlier stores have none.
    data = path.read_bytes() if path.is_file() else None
    if data is None and expected is None:
        return None
    if data is not None and expected in (None, _checksum(data)):
        with contextlib.suppress(pa.ArrowException, OSError, ValueError):
            table = pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
            return np.column_stack([column.to_numpy() for column in table.columns])
    raise ValueError(f"{path} is damaged or missing. Run the sweep again to restore it.")


class Writer:
    """The only process that changes a folder, for as long as `writing` lasts."""

    def __init__(
        self, folder: Path, tell: Callable[[str], None], check_lock: Callable[[], None]
    ) -> None:
        self.folder, self.tell, self._check_lock = folder, tell, check_lock
        self.manifest: dict[str, Any] = {"format": FORMAT, "version": VERSION, "environments": []}
        if (folder / "manifest.json").exists():
            try:
                self.manifest = read_manifest(folder)
            except _DamagedManifest:
                if not (folder / "runs").is_dir():
                    raise ValueError(f"{folder} has a manifest.json of something else.") from None
                tell(f"The manifest in {folder} was damaged, and is written again.")
        (folder / _PARTIAL).unlink(missing_ok=True)  # Of a sweep that was killed.

    def adopt(self, study: dict[str, Any], dropped: dict[str, dict[str, Any]]) -> None:
        """Make `runs` hold the rows of this study's pairs, and of no others.

        Args:
            study: The record of the study.
            dropped: By key, the labels of the pairs that it had before, and why they went.
        """
        runs, aside = self.folder / "runs", self.folder / "set_aside"
        wanted = {pair["key"] for pair in study["pairs"]}
        runs.mkdir(exist_ok=True)
        stale, shelved = keys_in(runs) - wanted, keys_in(aside)
        known = self.manifest.get("set_aside", {}) | dropped
        records = {key: known.get(key, _UNRECORDED) for key in sorted((stale | shelved) - wanted)}
        # The manifest comes first, so that no reason is lost if the sweep is killed now.
        self.update(version=VERSION, study=study, set_aside=records)
        for key in stale:
            _move(runs / key, aside / key)
        for key in shelved & wanted:
            _move(aside / key, runs / key)
        by_reason: dict[str, list[str]] = {}
        for key in [*(key for key in dropped if key in stale), *sorted(stale - dropped.keys())]:
            name = "{solver} on {problem}".format(**known[key]) if key in dropped else key
            by_reason.setdefault(records[key]["reason"], []).append(name)
        for reason, names in by_reason.items():
            self.tell(f"The rows of {some(names)} are set aside in {aside}: {reason}.")

    def rename(self, old: str, new: str) -> None:
        """File the rows of one key under another."""
        if old != new and (rows := self.folder / "runs" / old).is_dir():
            _move(rows, rows.with_name(new))

    def missing(self, pair: dict[str, Any], wanted: range) -> list[range]:
        """Return the seeds that have no sound row. Damaged chunks go, and old labels change."""
        sound = []
        for chunk in chunks(self.folder, pair["key"]):
            if (data := chunk.read()) is None:
                self.tell(f"{chunk.path} is damaged. Its runs are done again.")
                chunk.path.unlink(missing_ok=True)
                continue
            sound.append(chunk.seeds)
            file = pq.ParquetFile(pa.BufferReader(data))
            labels = file.read(["problem", "solver"], use_threads=False).slice(0, 1)
            if labels != labelled(labels, pair):  # For those who read the files without jaxcop.
                self._write_chunk(pair["key"], chunk.seeds, labelled(file.read(), pair))
                chunk.path.unlink()
        return list(_gaps(wanted, sound))

    def add(self, key: str, seeds: range, table: pa.Table) -> None:
        """Store the rows of a chunk."""
        environment = json.loads(table.schema.metadata[b"jaxcop"])
        if environment and environment not in (known := self.manifest["environments"]):
            if known:
                changes = [f"{k} {v}" for k, v in environment.items() if v != known[-1].get(k)]
                self.tell(f"New runs use {', '.join(changes)}, unlike earlier ones in this folder.")
            self.update(environments=[*known, environment])
        self._write_chunk(key, seeds, table)

    def add_reference(self, digest: str, front: np.ndarray) -> None:
        """Store a reference front, so that a report needs nothing but the folder."""
        table = pa.table({f"f{i + 1}": column for i, column in enumerate(front.T)})
        self._write(reference_path(self.folder, digest), data := _parquet(table))
        self.update(fronts=self.manifest.get("fronts", {}) | {digest: _checksum(data)})

    def update(self, **fields: Any) -> None:
        """Change fields of the manifest."""
        if any(self.manifest.get(name) != value for name, value in fields.items()):
            self.manifest |= fields
            self._write(self.folder / "manifest.json", _sealed(self.manifest))

    def _write_chunk(self, key: str, seeds: range, table: pa.Table) -> None:
        data = _parquet(table)
        name = f"{seeds[0]:06}-{seeds[-1]:06}.{_checksum(data)}.parquet"
        self._write(self.folder / "runs" / key / name, data)

    def _write(self, path: Path, data: bytes) -> None:
        self._check_lock()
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
    """Hold a folder's lock."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, but a study needs a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    with lock.holding(folder, tell) as check_lock:
        yield Writer(folder, tell, check_lock)


def some(names: list[str]) -> str:
    """Return the first few of many names."""
    return ", ".join(names[:5]) + f" and {len(names) - 5:,} more" * (len(names) > 5)


class _DamagedManifest(ValueError):
    pass


def _sealed(manifest: dict[str, Any]) -> bytes:
    seal = _checksum(json.dumps(manifest).encode())
    return json.dumps(manifest | {_SEAL: seal}, indent=1).encode()


def _unsealed(manifest: Any) -> Any:
    """Check the content, not the bytes, whose line ends Git may change. Earlier stores pass."""
    seal = manifest.pop(_SEAL, None) if isinstance(manifest, dict) else None
    if seal is not None and seal != _checksum(json.dumps(manifest).encode()):
        raise ValueError("The checksum differs.")
    return manifest


def _gaps(wanted: range, present: Iterable[range]) -> Iterator[range]:
    position = wanted.start
    for seeds in [*present, range(wanted.stop, wanted.stop)]:
        if gap := range(position, min(seeds.start, wanted.stop)):
            yield gap
        position = max(position, seeds.stop)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(exist_ok=True)
    if not target.exists():
        source.rename(target)
        return
    for file in source.iterdir():  # Someone has copied folders. Equal names hold equal rows.
        file.replace(target / file.name)
    source.rmdir()


def _parquet(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, use_dictionary=["problem", "solver", "status"])
    return sink.getvalue().to_pybytes()


def _checksum(data: bytes) -> str:
    return f"{zlib.crc32(data):08x}"
