"""A bounded folder of checked entries that outlives the process. Any failure is only a miss."""

import contextlib
import hashlib
import os
import tempfile
import time
import zlib
from pathlib import Path

MAX_BYTES = 256 << 20

_CHECKSUM = hashlib.sha256().digest_size
_DRAFT, _DRAFT_SECONDS = "tmp", 60  # An older draft is that of a process that was killed.
_BLOCK = 4096  # What even a tiny file takes on a disk.


def folder() -> Path | None:
    """Return the folder, or `None` if it is turned off, cannot be made or is not private."""
    if os.environ.get("JAXCOP_CACHE") == "0":
        return None
    with contextlib.suppress(OSError, RuntimeError):  # The latter means that there is no home.
        given = Path(os.environ.get("XDG_CACHE_HOME", ""))
        path = (given if given.is_absolute() else Path.home() / ".cache") / "jaxcop" / "programs"
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.mkdir(mode=0o700, exist_ok=True)
        if _is_private(path.stat()):
            return path
    return None


def get(key: str) -> bytes | None:
    """Return what was put under `key`, if it is still there and whole."""
    if (place := folder()) is None:
        return None
    try:
        with open(place / key, "rb") as file:
            # Loading a program runs it, so nobody else may have had a hand in it.
            entry = file.read() if _is_private(os.fstat(file.fileno())) else b""
    except OSError:
        return None
    if entry[:_CHECKSUM] != _checksum(key, entry[_CHECKSUM:]):
        return None
    with contextlib.suppress(OSError):
        os.utime(place / key)
    return zlib.decompress(entry[_CHECKSUM:])


def put(key: str, content: bytes) -> None:
    """Keep `content`, and drop the entries that went unused for longest if room is short."""
    if (place := folder()) is None or len(content) > MAX_BYTES // 4:
        return
    packed = zlib.compress(content, 1)
    with contextlib.suppress(OSError):
        handle, draft = tempfile.mkstemp(prefix=_DRAFT, dir=place)
        try:
            with open(handle, "wb") as file:
                file.write(_checksum(key, packed) + packed)
            os.replace(draft, place / key)
        finally:
            Path(draft).unlink(missing_ok=True)
        _trim(place)


def _trim(place: Path) -> None:
    entries = []
    for entry in os.scandir(place):
        with contextlib.suppress(OSError):  # Another process may be trimming too.
            status = entry.stat()
            if entry.name.startswith(_DRAFT) and time.time() - status.st_mtime > _DRAFT_SECONDS:
                os.unlink(entry.path)
                continue
            entries.append((status.st_mtime_ns, max(status.st_size, _BLOCK), entry.path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > MAX_BYTES:
            Path(path).unlink(missing_ok=True)


def _checksum(key: str, packed: bytes) -> bytes:
    return hashlib.sha256(key.encode() + packed).digest()


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):  # Windows guards a user's folders in its own way.
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & 0o022
