"""Learning the names of a black box's values from what it returns, and keeping them in a file."""

import ast
import warnings
from collections.abc import Iterable, Mapping

import numpy as np

from jaxcop.core.names import FIELDS, UNKNOWN, Form, Forms, has_names, paths


class Naming:
    """The forms of the first evaluation that succeeded, for as long as later ones agree.

    Values without names go by position, so they agree with any.
    """

    def __init__(self) -> None:
        self.forms: Forms = UNKNOWN
        self._seen: set[Forms] = set()
        self._mixed = [False] * len(FIELDS)

    def note(self, found: Iterable[Forms]) -> None:
        """Take in the forms of more evaluations."""
        for forms in found:
            if forms not in self._seen:
                self._seen.add(forms)
                fun, ineq, eq = (self._agreed(*each) for each in enumerate(forms))
                self.forms = fun, ineq, eq

    def arrays(self) -> dict[str, np.ndarray]:
        """Return what a file needs."""
        return {"names": np.frombuffer(repr((self.forms, self._mixed)).encode(), np.uint8)}

    def load(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Take up what a file holds."""
        try:
            self.forms, self._mixed = ast.literal_eval(arrays["names"].tobytes().decode())
        except (KeyError, ValueError, SyntaxError):  # An older file, or keys that are objects.
            return

    def _agreed(self, kind: int, new: Form) -> Form:
        old = self.forms[kind]
        if self._mixed[kind] or not has_names(new):
            return old if old is not None or self._mixed[kind] else new
        if not has_names(old):
            return new
        if dict(paths(old)) == dict(paths(new)):
            return old
        self._mixed[kind] = True
        warnings.warn(
            f"The keys of {FIELDS[kind]} differ from one evaluation to another, so a column mixes "
            "different values, and the result has no names for them. Always return the same keys.",
            stacklevel=2,
        )
        return None
