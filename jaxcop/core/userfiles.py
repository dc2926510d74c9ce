"""Running a user's Python file, to take from it what `file.py:name` names."""

import ast
import functools
import hashlib
import importlib
import sys
import traceback
import types
from collections.abc import Mapping
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from jaxcop.identity.bytecode import is_library

MODULE_PREFIX = "jaxcop_user_"

Modules = Mapping[str, tuple[Path, bytes]]
"""The file and the source of each module, by name."""

_folders: list[str] = []
"""The folders that were added to `sys.path`."""
_imported_from: dict[str, tuple[Path, bytes]] = {}
"""The modules that were beside a user's file when that last ran."""


def split_reference(reference: str, default: str) -> tuple[Path, str] | None:
    """Return the file and the variable of `file.py:name`, or `None` if it names no file."""
    if reference.lower().endswith(".py"):
        return Path(reference), default
    file, _, variable = reference.rpartition(":")
    return (Path(file), variable.strip()) if file.lower().endswith(".py") else None


def explain(error: BaseException, path: Path) -> str:
    """Return an error as a short message, with the line of the user's file that raised it."""
    frames = traceback.extract_tb(error.__traceback__)
    if error.__cause__ is not None:
        frames += traceback.extract_tb(error.__cause__.__traceback__)
    lines = [frame.lineno for frame in frames if Path(frame.filename) == path.resolve()]
    place = f"{path}, line {lines[-1]}" if lines else str(path)
    return f"{place}: {type(error).__name__}: {error}"


def run(path: Path) -> types.ModuleType:
    """Run a file as a module. As a script can, it may import the modules beside it."""
    if not path.is_file():
        raise ValueError(f"There is no file {path}.")
    path_name = str(path.resolve())
    module = types.ModuleType(MODULE_PREFIX + hashlib.sha256(path_name.encode()).hexdigest()[:12])
    module.__file__ = path_name
    sys.modules[module.__name__] = module  # Dataclasses look their module up.
    _offer_neighbours(path)
    # Python's cache of bytecode misses an edit that keeps a file's size and second.
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(_source(path), path_name, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise ValueError(explain(error, path)) from error
    finally:
        sys.dont_write_bytecode = before
    return module


def file_of(value: Any) -> Path | None:
    """Return the user's script or top-level module that defines a function, class or object."""
    while isinstance(value, functools.partial):
        value = value.func
    name = getattr(value, "__module__", None)
    if not isinstance(name, str) or "." in name or is_library(name):
        return None
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return Path(file) if file.endswith(".py") and Path(file).is_file() else None


def sources(path: Path) -> tuple[bytes, ...]:
    """Return the content of a file, and of the modules beside it that it imports."""
    return tuple(file.read_bytes() for file in (path, *neighbours(path).values()))


def modules(path: Path | None) -> Modules:
    """Return the file and the content of each of a file's `neighbours`."""
    return (
        {name: (file, file.read_bytes()) for name, file in neighbours(path).items()} if path else {}
    )


def neighbours(path: Path) -> dict[str, Path]:
    """Return the modules beside a file that it imports, directly or through each other."""
    found: dict[str, Path] = {}
    waiting = [path]
    importlib.invalidate_caches()
    while waiting:
        for name in _imported(_tree(waiting.pop())) - found.keys():
            spec = PathFinder.find_spec(name, [str(path.resolve().parent)])
            if spec is None or is_library(name):
                continue
            files = {name: Path(spec.origin)} if spec.origin else {}
            for folder in map(Path, spec.submodule_search_locations or ()):
                for file in folder.rglob("*.py"):
                    parts = file.relative_to(folder.parent).with_suffix("").parts
                    files[".".join(parts).removesuffix(".__init__")] = file
            waiting += [file for module, file in files.items() if module not in found]
            found |= files
    return dict(sorted(found.items()))


def imported_late(path: Path) -> set[str]:
    """Return the modules that a file or its neighbours import inside functions."""
    nodes = (node for file in (path, *neighbours(path).values()) for node in ast.walk(_tree(file)))
    return {name for node in nodes if isinstance(node, ast.FunctionDef) for name in _imported(node)}


def _tree(path: Path) -> ast.AST:
    try:
        return ast.parse(_source(path))
    except (SyntaxError, ValueError):
        return ast.parse("")


def _imported(tree: ast.AST) -> set[str]:
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module and node.level == 0:
            names.append(node.module)
    return {name.partition(".")[0] for name in names}


def _source(path: Path) -> str | bytes:
    source = path.read_bytes()
    return source.decode("utf-16") if source[:2] in (b"\xff\xfe", b"\xfe\xff") else source


def _offer_neighbours(path: Path) -> None:
    """Have imports find this file's neighbours as they are now, not another file's or old ones."""
    folder = str(path.resolve().parent)
    if folder in _folders or folder not in sys.path:
        _folders[:] = [folder, *(other for other in _folders if other != folder)]
        sys.path[:] = [entry for entry in sys.path if entry not in _folders] + _folders
    present = modules(path)
    if any(_imported_from.get(name, now) != now for name, now in present.items()):
        for name in present.keys() & _imported_from.keys():  # They may hold parts of each other.
            if getattr(sys.modules.get(name), "__file__", None) == str(_imported_from[name][0]):
                del sys.modules[name]
    _imported_from.update(present)
