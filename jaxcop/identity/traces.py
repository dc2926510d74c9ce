"""The digest of a traced program: its operations, shapes and constants, but no names."""

import hashlib
import re
from collections.abc import Hashable
from typing import Any

import jax
import numpy as np

from jaxcop.identity.bytecode import library_name
from jaxcop.identity.fingerprint import Fingerprint, fingerprint
from jaxcop.lowlevel.jaxprs import CALLBACKS, Program, body, is_literal

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_SPELLED = (type, jax.sharding.Mesh)
# Their functions show as programs: at once, or when derivatives and batching are applied.
_HOLD_RULES = ("custom_", "remat", "checkpoint", "reduce")


class Trace:
    """What some jaxprs compute. Two are equal if one compiled program serves both.

    Attributes:
        digest: Of all that the equations spell out. It changes with JAX's version.
        objects: What they only refer to, such as callbacks. A compiled program holds these.
        runs_python: Whether any value comes from a callback.
    """

    def __init__(self, *programs: Program) -> None:
        self.objects: list[Any] = []
        self.runs_python = False
        self._primitives: set[Any] = set()
        self._seen: dict[int, str] = {}
        self.digest = hashlib.sha256(self._text(programs).encode()).hexdigest()
        self._key = self.digest, frozenset(self._primitives), *map(_origin, self.objects)
        self._seen.clear()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self.digest)

    def fingerprint(self, *data: Any) -> Fingerprint:
        """Return what another process can compare, with the `data` that the programs get."""
        return fingerprint((self.digest, data, *self.objects), "a callback")

    def _listing(self, program: Program) -> str:
        jaxpr = body(program)
        numbers: dict[Any, int] = {}

        def new(variable: Any) -> str:
            numbers[variable] = len(numbers)
            return str(variable.aval)

        def used(atom: Any) -> str:
            return f"{atom.aval}={_constant(atom.val)}" if is_literal(atom) else str(numbers[atom])

        lines = [*map(_constant, getattr(program, "consts", ()))]
        lines += map(new, (*jaxpr.constvars, *jaxpr.invars))
        for equation in jaxpr.eqns:
            name, parameters = equation.primitive.name, equation.params
            self._primitives.add(equation.primitive)
            self.runs_python |= name in CALLBACKS
            stated = [
                (key, self._text(parameters[key], name.startswith(_HOLD_RULES)))
                for key in sorted(parameters.keys() - {"name"})
            ]
            inputs, outputs = [*map(used, equation.invars)], [*map(new, equation.outvars)]
            lines.append(f"{name} {stated} {inputs} {outputs}")
        return "\n".join([*lines, *map(used, jaxpr.outvars)])

    def _text(self, value: Any, is_rule: bool = False) -> str:
        if hasattr(value, "eqns"):
            if id(value) not in self._seen:
                self._seen[id(value)] = hashlib.sha256(self._listing(value).encode()).hexdigest()
            return self._seen[id(value)]
        if isinstance(value, tuple | list):
            return f"({','.join(self._text(each, is_rule) for each in value)})"
        if isinstance(value, np.ndarray | jax.Array):
            return _constant(value)
        if isinstance(value, set | frozenset):
            return str(sorted(map(self._text, value)))
        if isinstance(value, jax.tree_util.PyTreeDef):
            return "tree"
        is_code = hasattr(value, "call_wrapped") or (
            callable(value) and not isinstance(value, _SPELLED)
        )
        if not is_code and not _ADDRESS.search(text := str(value)):
            return text
        if (name := library_name(value) or "").startswith("jax."):  # Such as a generator's parts.
            return name
        if not is_rule:
            self.objects.append(getattr(value, "callback_func", value))
        return "object"


def _origin(value: Any) -> Hashable:
    """Return what is equal for a callback that a function defines again over the same cells."""
    if not hasattr(value, "__closure__"):
        return id(value)
    defaults = (*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values())
    parts = (getattr(value, "__self__", None), value.__code__, value.__globals__)
    return tuple(map(id, (*parts, *defaults, *(value.__closure__ or ()))))


def _constant(value: Any) -> str:
    return fingerprint(value if isinstance(value, jax.Array) else np.asarray(value)).digest
