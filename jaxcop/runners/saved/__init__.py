"""Saved runs: checkpoints, and the files of `Optimizer.save`."""

from jaxcop.runners.saved.archive import PathLike, Saved, check_folder, read, write
from jaxcop.runners.saved.data import Data
from jaxcop.runners.saved.identity import Identity, identify
from jaxcop.runners.saved.keeper import Keeper
from jaxcop.runners.saved.restoring import restore

__all__ = [
    "Data",
    "Identity",
    "Keeper",
    "PathLike",
    "Saved",
    "check_folder",
    "identify",
    "read",
    "restore",
    "write",
]
