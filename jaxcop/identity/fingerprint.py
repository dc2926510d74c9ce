"""A digest of any Python value that is the same in every process."""

import copy
import copyreg
import enum
import functools
import hashlib
import sys
import types
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcop.identity import bytecode
from jaxcop.lowlevel.unstable import is_tracer

_MAX_DEPTH = 150
# A snapshot of more parts than this, or of more blocks of 1 kB, takes longer than a trace.
_MAX_PARTS = 4096
_PLAIN = (types.NoneType, types.EllipsisType, bool, float, complex, str)
_UNREAD = {"_abc_impl", "__repr__", "__annotate__", "__annotate_func__"}

Parts = Iterable[tuple[str, Any]]
"""What a value consists of. Each part comes with the text that leads to it, for messages."""


class Fingerprint(NamedTuple):
    """What `fingerprint` found.

    Attributes:
        digest: 16 hexadecimal digits. Values that differ in a part that can be read differ here.
        unknown: The parts that cannot be read, such as `args[0].file (TextIOWrapper)`. Only
            their types enter the digest.
        libraries: The installed packages whose functions and classes entered by name alone.
        has_code: Whether any function or class entered by its bytecode.
    """

    digest: str
    unknown: tuple[str, ...]
    libraries: tuple[str, ...]
    has_code: bool = False


def fingerprint(value: Any, name: str = "value") -> Fingerprint:
    """Return the digest of `value`, which `unknown` calls `name`.

    Data counts by content, and an object by its class and what pickling it would keep. A user's
    function counts by its bytecode, which is that of one Python version, and by the present
    value of all that it reads. A path counts as its text, whatever the file holds.
    """
    reader = _Reader()
    found = reader.digest(value, name).hex()
    return Fingerprint(
        found, tuple(reader.unknown), tuple(sorted(reader.libraries)), reader.has_code
    )


class _Reader:
    def __init__(self) -> None:
        self.unknown: list[str] = []
        self.libraries: set[str] = set()
        self.has_code = False
        self._depth = 0
        # Holding a value keeps its id from passing to another.
        self._seen: dict[int, tuple[Any, bytes]] = {}

    def digest(self, value: Any, place: str) -> bytes:
        if type(value) in _PLAIN:
            return _hashed(b"plain", ascii(value).encode())
        if type(value) is int:
            return _hashed(b"int", hex(value).encode())
        if type(value) in (bytes, memoryview):
            return _hashed(b"bytes", value)
        if id(value) in self._seen:
            return self._seen[id(value)][1]
        self._seen[id(value)] = value, _hashed(b"circle", self._depth.to_bytes(2))
        self._depth += 1
        try:
            if self._depth > _MAX_DEPTH:
                raise RecursionError
            kind, parts = self._split(value, place)
            digests = [self.digest(part, place + step) for step, part in parts]
        except Exception:  # Pickling runs the object's own code, which may raise anything.
            kind, digests = f"unknown {type(value).__name__}", []
            self.unknown.append(f"{place} ({type(value).__name__})")
        self._depth -= 1
        self._seen[id(value)] = value, _hashed(kind.encode(), b"".join(digests))
        return self._seen[id(value)][1]

    def _split(self, value: Any, place: str) -> tuple[str, Parts]:
        cls = type(value)
        if cls in (list, tuple):
            return cls.__name__, ((f"[{i}]", item) for i, item in enumerate(value))
        if cls in (dict, types.MappingProxyType):
            return "dict", _items(value.items())
        if isinstance(value, set | frozenset):
            return "set", _unnamed(*sorted(self._apart(item, place) for item in value))
        if cls in (np.ndarray, np.memmap) or isinstance(value, jax.Array | np.generic):
            return "array", _array(value)
        if name := bytecode.library_name(value):
            self.libraries.add(name.partition(".")[0])
            return "library", _unnamed(name)
        if hasattr(cls, "_fingerprint_"):  # One of ours, which says what it consists of.
            return cls.__name__, _unnamed(*value._fingerprint_())
        self.has_code |= isinstance(value, type | types.FunctionType | types.ModuleType)
        for base in cls.__mro__:
            if form := _FORMS.get(base) or _FOREIGN.get(_short_name(base)):
                return base.__name__, form(value)
        if bytecode.is_library(cls.__module__) and hasattr(value, "__wrapped__"):
            return "wrapper", _unnamed(cls.__name__, value.__wrapped__)
        return "object", _pickled(value)

    def _apart(self, item: Any, place: str) -> bytes:
        """Digest a set's member, leaving no trace of the order in which members were met."""
        if type(item) in _PLAIN or type(item) is int:
            return self.digest(item, place)
        known = len(self._seen)
        found = self.digest(item, place + "{...}")
        while len(self._seen) > known:
            self._seen.popitem()
        return found


class Snapshot(_Reader):
    """All that a value holds and reads at one moment. It equals another only if surely the same.

    It is for this process alone, so what cannot change counts by its identity. With `visit`, each
    NumPy array goes there instead.
    """

    def __init__(self, value: Any, visit: Callable[[np.ndarray], None] | None = None) -> None:
        super().__init__()
        self._visit = visit
        self._held: list[Any] = []
        self._room = _MAX_PARTS
        found = self.digest(value, "")
        self._key = object() if self.unknown else found
        self._seen.clear()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def _split(self, value: Any, place: str) -> tuple[str, Parts]:
        if self._visit and type(value) in (np.ndarray, np.memmap) and not value.dtype.hasobject:
            self._visit(value)
            return "visited", ()
        self._room -= len(value) if type(value) in (list, tuple, dict, set) else 1
        self._room -= value.nbytes >> 10 if isinstance(value, np.ndarray) else 0
        if self._room < 0 or is_tracer(value):
            raise OverflowError
        if isinstance(value, jax.Array | types.CodeType) or bytecode.library_name(value):
            self._held.append(value)
            return f"at {id(value)}", ()
        kind, parts = super()._split(value, place)
        if kind == "wrapper":  # Such as a `custom_jvp`, which also holds its rule.
            parts = [*parts, *_unnamed(*filter(callable, getattr(value, "__dict__", {}).values()))]
        return kind, parts


def _hashed(kind: bytes, data: Any) -> bytes:
    summary = hashlib.sha256(kind + b"\0")
    summary.update(data)
    return summary.digest()[:8]


def _short_name(cls: type) -> str:
    return f"{str(cls.__module__).partition('.')[0]}.{cls.__name__}"


def _unnamed(*parts: Any) -> Parts:
    return [("", part) for part in parts]


def _items(pairs: Iterable[tuple[Any, Any]]) -> Parts:
    for key, item in pairs:
        yield from (("", key), (f"[{key!r}]" if isinstance(key, str | int) else "[...]", item))


def _attributes(table: Mapping[str, Any], lead: str = ".") -> Parts:
    return [part for name in sorted(table) for part in (("", name), (lead + name, table[name]))]


def _array(value: Any) -> Parts:
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        return _unnamed(str(value.dtype), jax.random.key_data(value))
    array = np.asarray(value)
    if array.dtype.names:  # The gaps between fields hold anything.
        return _items((name, array[name]) for name in array.dtype.names)
    if array.dtype.hasobject:
        return _unnamed(array.shape, array.ravel().tolist())
    if array.dtype.char in "gG":  # So do those within long doubles.
        return _unnamed(array.shape, array.astype(str))
    return _unnamed(str(array.dtype), array.shape, array.ravel().view(np.uint8).data)


def _pickled(value: Any) -> Parts:
    reducer = copyreg.dispatch_table.get(type(value))
    recipe: Any = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(recipe, str):  # A compiled function, or another object known by its name.
        return _unnamed(recipe, sys.modules[value.__module__])
    padded: Any = (*recipe, None, None, None)
    build, arguments, state, items, pairs = padded[:5]
    named = type(state) is dict and all(isinstance(key, str) for key in state)
    return [
        *_unnamed(build, *arguments, list(items or ())),
        *(_attributes(state) if named else _unnamed(state)),
        *_items(pairs or ()),
    ]


def _function(function: types.FunctionType) -> Parts:
    defaults = (function.__defaults__, function.__kwdefaults__)
    own = {name: item for name, item in vars(function).items() if not name.startswith("_")}
    read = _attributes(bytecode.values_read(function), " > ")
    return [*_unnamed(function.__code__, *defaults), *_attributes(own), *read]


def _class(cls: type) -> Parts:
    members = {
        name: member
        for name, member in vars(cls).items()
        if name not in _UNREAD
        and (not name.startswith("__") or isinstance(member, types.FunctionType | staticmethod))
    }
    return [*_unnamed(cls.__name__, *cls.__bases__), *_attributes(members)]


def _module(module: types.ModuleType) -> Parts:
    file = getattr(module, "__file__", None) or ""
    if file.endswith((".so", ".pyd")):
        return _unnamed(Path(file).read_bytes())
    return _attributes({k: item for k, item in vars(module).items() if not k.startswith("__")})


def _sparse(matrix: Any) -> Parts:
    entries = matrix.tocoo(copy=True)
    entries.sum_duplicates()
    return _unnamed(entries.shape, np.array(entries.coords, np.int64), entries.data)


def _column(column: Any) -> Parts:
    values = column.to_numpy()
    return _unnamed(column.name, values, getattr(column.dtype, "categories", None))


def _pygmo_problem(problem: Any) -> Parts:
    """Its own pickle holds a count of evaluations, and ids that differ between processes."""
    pygmo, inner = sys.modules["pygmo"], problem.extract(object)
    for wrapper in (pygmo.translate, pygmo.unconstrain, pygmo.decompose):
        if problem.is_(wrapper):
            inner = problem.extract(wrapper).inner_problem
    lower, upper = problem.get_bounds()
    if inner is None:  # One of pygmo's own, which shows its data only through its values.
        inner = copy.deepcopy(problem).fitness(lower + (upper - lower) / np.e)
    text = "" if problem.extract(object) is not None else problem.get_name()
    return _unnamed(inner, text, problem.get_extra_info(), lower, upper, problem.c_tol)


_FORMS: dict[type, Callable[[Any], Parts]] = {
    types.FunctionType: _function,
    types.CodeType: lambda body: _unnamed(*bytecode.instructions(body)),
    types.MethodType: lambda method: _unnamed(method.__func__, method.__self__),
    types.ModuleType: _module,
    type: _class,
    staticmethod: lambda method: _unnamed(method.__func__),
    classmethod: lambda method: _unnamed(method.__func__),
    property: lambda member: _unnamed(member.fget, member.fset),
    functools.cached_property: lambda member: _unnamed(member.func),
    enum.Enum: lambda member: _unnamed(type(member), member.name, member.value),
}
# Classes whose pickles show how a value was built. Their packages need not be installed.
_FOREIGN: dict[str, Callable[[Any], Parts]] = {
    "pandas.DataFrame": lambda frame: [("", frame.index), *_items(frame.items())],
    "pandas.Series": lambda series: [("", series.index), *_column(series)],
    "pandas.Index": lambda index: [("", list(index.names)), *_column(index)],
    "scipy._spbase": _sparse,
    "pygmo.problem": _pygmo_problem,
}
