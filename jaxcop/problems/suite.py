"""A table of named problems, filled by decorating their formulas."""

from collections.abc import Callable, Sequence
from typing import Any

from jaxtyping import Array, Float

from jaxcop.core.problem import Problem
from jaxcop.core.space import Real

Point = Float[Array, " dim"]
Values = tuple[Array | list[Array], list[Array], list[Array]]
"""Objectives, inequalities and equalities. Lists fuse better under XLA than stacked arrays."""
Formula = Callable[[Any], Values]
Bound = float | Sequence[float]


class Suite(dict[str, Callable[..., Problem]]):
    """Maps a name to the function that builds that problem."""

    def add(self, lower: Bound, upper: Bound, **details: Any) -> Callable[[Formula], Formula]:
        """Register a formula over a real box under its own name. `details` go to `Problem`."""
        return self.add_over(lambda: Real(lower, upper), **details)

    def add_over(self, space: Callable[[], Any], **details: Any) -> Callable[[Formula], Formula]:
        """Register a formula over any space, which is built only when the problem is asked for."""

        def register(formula: Formula) -> Formula:
            name = formula.__name__
            self[name] = lambda: Problem.from_function(formula, space(), name=name, **details)
            return formula

        return register
