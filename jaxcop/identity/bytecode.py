"""Reading Python functions: whose they are, what they do, and which values they read."""

import contextlib
import dis
import functools
import importlib
import importlib.util
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_INSTALLED = {"site-packages", "dist-packages"}
_ABSENT = object()
_IMMUTABLE_TYPE = 1 << 8  # The flag of a class that is written in C.


def is_library(module: str | None) -> bool:
    """Whether a module is installed, or part of Python or jaxcop, rather than the user's own."""
    package = (module or "__main__").partition(".")[0]
    if package == "__main__":
        return False
    if package == "jaxcop" or package in sys.builtin_module_names:
        return True
    if (loaded := sys.modules.get(package)) is not None:
        places = [getattr(loaded, "__file__", None), *getattr(loaded, "__path__", ())]
    elif spec := importlib.util.find_spec(package):
        places = [spec.origin, *(spec.submodule_search_locations or ())]
    else:
        return False
    return _is_installed(next(filter(None, places), ""))


def library_name(value: Any) -> str | None:
    """Return the name under which a library offers this module, class or function, if one does."""
    if isinstance(value, types.ModuleType):
        return value.__name__ if is_library(value.__name__) else None
    if not callable(value) or not isinstance(name := getattr(value, "__name__", None), str):
        return None
    # Such functions as `random.random` are methods of an object that the library hides.
    owner = getattr(value, "__module__", None) or type(getattr(value, "__self__", 0)).__module__
    # `functools.wraps` gives a user's function the name of another.
    if not is_library(owner) or not is_library(
        getattr(value, "__globals__", {}).get("__name__", owner)
    ):
        return None
    for path in (getattr(value, "__qualname__", name), name):
        found: Any = sys.modules.get(owner)
        for step in path.split("."):
            found = getattr(found, step, None)
        if found is value:
            return f"{owner}.{path}"
    is_compiled = isinstance(value, type) and value.__flags__ & _IMMUTABLE_TYPE
    return f"{owner}.{name}" if is_compiled else None


def instructions(body: types.CodeType) -> tuple[Any, ...]:
    """Return what a piece of code does, without its name, docstring or place in a file."""
    steps = _steps(body)
    text = " ".join(s.opname + ("" if s.opcode in dis.hasconst else s.argrepr) for s in steps)
    constants = [body.co_consts[step.arg or 0] for step in steps if step.opcode in dis.hasconst]
    arguments = body.co_varnames[: body.co_argcount + body.co_kwonlyargcount]
    return text, " ".join(arguments), body.co_exceptiontable, *constants


def values_read(function: types.FunctionType) -> dict[str, Any]:
    """Return what a function closes over and, if it is a user's, the globals that it reads.

    Of a user's module that it only takes attributes from, these stand for the module.
    """
    closure = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # The cell is empty.
            closure[name] = cell.cell_contents
    if is_library(function.__globals__.get("__name__")):
        return closure
    found = {name: item for name, item in closure.items() if not _is_users_module(item)}
    for body in _bodies(function.__code__):
        steps = _steps(body)
        for i, step in enumerate(steps):
            if step.opname == "IMPORT_NAME":
                name = "." * steps[i - 2].argval + step.argval
                found |= _imported(name, steps[i - 1].argval or (), function.__globals__)
            elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF"):
                scope = closure if step.opname == "LOAD_DEREF" else function.__globals__
                found |= _followed(scope, steps, i)
    return found


@functools.lru_cache(maxsize=4096)
def _steps(body: types.CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(body) if step.opname != "EXTENDED_ARG"]


_blank_module = functools.cache(types.ModuleType)


@functools.cache
def _is_installed(file: str) -> bool:
    path = Path(file)
    return bool(_INSTALLED & set(path.parts)) or path.is_relative_to(Path(dis.__file__).parent)


def _is_users_module(value: Any) -> bool:
    return isinstance(value, types.ModuleType) and not is_library(value.__name__)


def _bodies(body: types.CodeType) -> Iterator[types.CodeType]:
    yield body
    for constant in body.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _bodies(constant)


def _followed(scope: dict[str, Any], steps: list[dis.Instruction], first: int) -> dict[str, Any]:
    """Return the value that a step loads, or the attribute that the next take from a module."""
    name = steps[first].argval
    value = scope.get(name, _ABSENT)
    for position in range(first + 1, len(steps)):
        step = steps[position]
        if not _is_users_module(value) or step.opname not in ("LOAD_ATTR", "LOAD_METHOD"):
            break
        name, value = f"{name}.{step.argval}", getattr(value, step.argval, _ABSENT)
    return {} if value is _ABSENT else {name: value}


def _imported(name: str, members: tuple[str, ...], scope: dict[str, Any]) -> dict[str, Any]:
    """Return what an `import` inside a function gives. A library is not loaded for that."""
    if not name.startswith(".") and is_library(name):
        return {name: _blank_module(name)}
    level = len(name) - len(name.lstrip("."))
    try:
        module = importlib.__import__(name[level:], scope, None, members, level)
    except ImportError:
        return {}
    return {f"{name}.{each}": getattr(module, each, None) for each in members} or {name: module}
