"""Noticing that the data of a saved run have changed."""

from typing import Any

import jax
import numpy as np

from jaxcop.core.frozen import Opaque
from jaxcop.core.presenting import listed_objects
from jaxcop.core.space import Space
from jaxcop.identity import evidence
from jaxcop.identity.fingerprint import fingerprint
from jaxcop.runners.saved.identity import Identity, check_same, describe, describe_leaf

Texts = dict[str, list[str]]

_FUNCTIONS = "functions"


class Data:
    """What a run computes with, described for its file.

    A function may write to its `args`, to count or to cache. So a file knows them both as they
    were when the run began and as it last left them, and goes on with either.

    Args:
        solver: The solver, for any code that is not jaxcop's own.
        space: The space, for the objects of its choices.
        args: The further arguments of the functions.
        functions: Those that JAX cannot trace. A change only warns, since it may be a repair.
    """

    def __init__(
        self, solver: Any, space: Space, args: tuple[Any, ...] | None = None, functions: Any = None
    ) -> None:
        self._args, self.evidence = args or (), evidence.of_solver(solver)
        # An `Optimizer` has no args. Its values were told, and are too dear to refuse.
        self.strict = args is not None
        self._subjects = {f"args[{place}]": value for place, value in enumerate(self._args)}
        self._subjects |= {f"the list of {at}": each for at, each in listed_objects(space).items()}
        self._subjects |= {} if functions is None else {_FUNCTIONS: functions}
        self._unknown: list[str] = []
        self.texts: Texts = {name: [self._text(name)] for name in self._subjects}

    def refresh(self) -> None:
        """Note the present values too."""
        self.texts = {name: [texts[0], self._text(name)] for name, texts in self.texts.items()}

    def check(self, path: Any, stored: Texts | None, identity: Identity) -> list[str]:
        """Raise unless these are the data of a file. Return the doubts that remain."""
        if stored is None:
            return _cannot_tell(path, self._check_by_leaves(path, identity))
        here = {name: texts[0] for name, texts in self.texts.items()}
        same = {name: texts for name, texts in stored.items() if here.get(name) in texts}
        there = {name: here[name] if name in same else stored[name][0] for name in stored}
        functions = {each.pop(_FUNCTIONS, None) for each in (here, there)} - {None}
        check_same(path, there, here)
        self.texts |= same
        changed = (
            f"The functions, or values that they read, have changed since {path} was written. The "
            "run goes on with the old evaluations. If those no longer hold, use another file."
        )
        return [changed] * (len(functions) > 1) + _cannot_tell(path, self._unknown)

    def _check_by_leaves(self, path: Any, identity: Identity) -> list[str]:
        """Compare as formats 1 and 2 did, which knew only the type of an object."""
        here = dict(describe("args", self._args))
        check_same(path, {k: text for k, text in identity.items() if k.startswith("args[")}, here)
        return [f"{name} ({text[2:]})" for name, text in here.items() if text.startswith("a ")]

    def _text(self, name: str) -> str:
        value = self._subjects[name]
        value = value.value if isinstance(value, Opaque) else value
        is_array = isinstance(value, np.ndarray | np.generic | jax.Array)
        if type(value) in (int, float, bool) or (
            is_array and value.ndim == 0 and jax.dtypes.issubdtype(value.dtype, np.number)
        ):
            return describe_leaf(value)
        found = fingerprint(value, name)
        if name != _FUNCTIONS:
            self._unknown += found.unknown
        return (
            f"{'an array' if is_array else 'a ' + type(value).__name__} with digest {found.digest}"
        )


def _cannot_tell(path: Any, parts: list[str]) -> list[str]:
    listed = ", ".join(dict.fromkeys(parts))
    doubt = f"{path} cannot tell whether these have changed: {listed}. If so, use another file."
    return [doubt] if parts else []
