"""Which code a solver runs: jaxcop's as it was imported, patches to that, and the user's own.

JAX's caches go by the identity of a function or class, and so miss an edit to what it reads.
"""

import contextlib
import hashlib
import operator
import sys
import types
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import jax

from jaxcop.identity.bytecode import library_name
from jaxcop.identity.fingerprint import Snapshot

# A patch to these changes what a run computes, and not only how it is carried out.
_SEARCHING = ("solvers", "kernels", "search", "lowlevel", "core.space", "core.encoding")
_PLAIN = (types.NoneType, bool, int, float, str)
_ABSENT = object()
_insides = operator.attrgetter("__code__", "__defaults__", "__kwdefaults__")

version = jax.make_user_context(None)
"""Part of the key of every cache of JAX's. `None` stands for jaxcop's own code, unpatched."""


class _Module:
    """A module's variables, classes, tables and functions, as they were after its import."""

    def __init__(self, module: types.ModuleType) -> None:
        self.name, members = module.__name__, vars(module)
        self.searches = self.name.removeprefix("jaxcop.").startswith(_SEARCHING)
        own = [each for each in members.values() if getattr(each, "__module__", 0) == self.name]
        self._now: list[Mapping[Any, Any]] = [members]
        self._now += [vars(each) for each in own if isinstance(each, type)]
        self._now += [each for k, each in members.items() if k.isupper() and type(each) is dict]
        self._then = list(map(dict, self._now))
        own += [each for table in self._now[1:] for each in table.values()]
        self._functions = [each for each in own if type(each) is types.FunctionType]
        self._insides = list(map(_insides, self._functions))

    def patches(self) -> list[Any]:
        with contextlib.suppress(ValueError, TypeError):  # An array has taken something's place.
            if self._now == self._then and list(map(_insides, self._functions)) == self._insides:
                return []
        found = [
            (self.name, place, name, now.get(name))
            for place, (now, then) in enumerate(zip(self._now, self._then, strict=True))
            for name in {**then, **now}
            if now.get(name, _ABSENT) is not then.get(name, _ABSENT)
            and not _is_pythons(name, now.get(name), name in then)
        ]
        return found + [
            (self.name, function.__name__, _insides(function))
            for function, then in zip(self._functions, self._insides, strict=True)
            if not all(map(operator.is_, _insides(function), then))
        ]


_modules: list[_Module] = []
_sources = hashlib.sha256()


def note_imported() -> None:
    """Remember jaxcop's code, once it is imported. Problems are traced, so need no record."""
    for name, module in sorted(sys.modules.items()):
        if name.startswith("jaxcop.") and not name.startswith("jaxcop.problems"):
            _modules.append(_Module(module))
            _sources.update(module.__loader__.get_data(module.__file__))  # type: ignore[union-attr]


def edition() -> str:
    """Return a digest of the source that was imported."""
    return _sources.hexdigest()[:16]


def is_patched() -> bool:
    """Whether any of jaxcop's code differs from its `edition`."""
    return any(module.patches() for module in _modules)


def foreign(solver: Any) -> list[Any]:
    """Return all code that a solver may run and that the `edition` does not stand for."""
    found = [patch for module in _modules if module.searches for patch in module.patches()]
    for part in static_parts(jax.tree.structure(solver)):
        if type(part) not in _PLAIN and not (library_name(part) or "").startswith("jaxcop."):
            # An installed class counts by its name, which would hide a patch to it.
            methods = [each for cls in getattr(part, "__mro__", ()) for each in vars(cls).values()]
            found.append((part, [each for each in methods if type(each) is types.FunctionType]))
    return found


@contextlib.contextmanager
def as_written(solver: Any) -> Iterator[None]:
    """Keep traces and compiled programs of a solver's earlier code from being used."""
    parts = foreign(solver)
    stamp: Hashable = Snapshot(parts) if parts else None
    with version(stamp):
        yield


def static_parts(value: Any) -> Iterator[Any]:
    """Yield the classes and fixed values in the structure of a pytree."""
    if isinstance(value, jax.tree_util.PyTreeDef):
        kind, fixed = value.node_data() or (tuple, None)
        plain = kind in (tuple, list, dict, types.NoneType)
        yield from static_parts((None if plain else kind, fixed, value.children()))
    elif type(value) in (tuple, list):
        for each in value:
            yield from static_parts(each)
    elif hasattr(type(value), "_fingerprint_"):
        yield from static_parts(value._fingerprint_())
    elif value is not None:
        yield value


def _is_pythons(name: Any, value: Any, existed: bool) -> bool:
    """Whether Python itself made an entry: a note such as `__slotnames__`, or a submodule."""
    is_note = str(name).startswith("__") and not callable(value)
    return is_note or (isinstance(value, types.ModuleType) and not existed)
