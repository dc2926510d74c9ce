"""Evaluations that gave no answer, and the one warning that tells of them."""

import collections
import inspect
import warnings
from typing import NamedTuple


class Failure(NamedTuple):
    """Stands for the result of a call that took too long, or whose worker died."""

    reason: str
    """Completes a sentence that starts with a number of evaluations."""


class Tally:
    """Counts the evaluations that were made under a timeout, and those that failed."""

    def __init__(self, name: str | None = None) -> None:
        self._name, self._made = name, 0
        self._reasons: collections.Counter[str] = collections.Counter()

    def add(self, found: object, points: int = 1) -> None:
        """Count a call, given its result."""
        self._made += points
        if isinstance(found, Failure):
            self._reasons[found.reason] += points

    def warn(self) -> None:
        """Say how many failed and why, if any did, and start to count anew."""
        made, reasons = self._made, self._reasons
        self._made, self._reasons = 0, collections.Counter()
        if reasons:
            whose = f" of {self._name}" if self._name else ""
            why = ", ".join(f"{count:,} {reason}" for reason, count in reasons.most_common())
            warnings.warn(
                f"{reasons.total():,} of {made:,} evaluations{whose} failed, as if they had "
                f"returned NaN: {why}.",
                stacklevel=_users_level(),
            )


def _users_level() -> int:
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith(("jaxcop.", "contextlib")):
        frame, level = frame.f_back, level + 1
    return level
