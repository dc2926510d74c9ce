"""Solvers compared by one measure: the order of merit that every test and rank rests on."""

import functools
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from jaxcop.metrics.indicators import RATIO_CORNER
from jaxcop.metrics.scoring import MORE_IS_BETTER
from jaxcop.study.rows import INDICATOR_COLUMNS


class Measure(NamedTuple):
    """What is compared.

    Attributes:
        name: How the names of its tables begin.
        column: Where the runs hold it.
        title: What readers call it.
        sign: Multiplied by this, lower is better.
        definition: What a reader needs to compute it.
    """

    name: str
    column: str
    title: str
    sign: int = 1
    definition: str = ""


_UNSCALED = "in the objectives' own units"
_DEFINITIONS = {
    "IGD": f"IGD is the mean distance from the reference front to the points found, {_UNSCALED}.",
    "IGD+": (
        "IGD+ is the mean distance from the reference front to the region that the points found "
        f"dominate, {_UNSCALED}."
    ),
    "GD": (
        "GD is the root of the summed squared distances from the points found to the reference "
        f"front, over their number, {_UNSCALED}."
    ),
    "spread": f"Spread is the generalized Δ, by distances to nearest neighbours {_UNSCALED}.",
    "hypervolume": (
        "The hypervolume is given as a ratio to that of the reference front. The reference point "
        f"is {RATIO_CORNER:g} in every objective, after scaling that front to span 0 to 1."
    ),
}
OBJECTIVE = Measure("objective", "fun", "objective")
INDICATORS = {
    column: Measure(
        column,
        column,
        "hypervolume ratio" if title == "hypervolume" else title,
        -1 if title in MORE_IS_BETTER else 1,
        _DEFINITIONS[title],
    )
    for title, column in INDICATOR_COLUMNS.items()
}
Doubts = Mapping[str, Collection[str]]
"""Sentences with a `{}` for a number of problems, each with the problems that it is true of."""


class Rules(NamedTuple):
    """The settings of `Report` that decide a comparison."""

    baseline: str | None = None
    alpha: float = 0.05
    tie: float = 1e-8
    correction: str = "holm"


class Contest:
    """The runs of some solvers on some problems, ordered by a measure.

    Feasible runs come first, by their value, and then the others by their violation. Values
    within `tie` of the problem's best are made equal, since rounding alone tells them apart.

    Args:
        runs: Those that are feasible but lack the measure, as added rows may, are left out.
        measure: What is compared.
        solvers: Their order. It may name some that have no runs here.
        rules: The baseline is the first solver if the one that these name has no runs here.
        doubts: What the reader of any table must know of some problems.

    Attributes:
        runs: With `cost`, the value as it is compared, and `merit`, a run's rank on its problem.
    """

    def __init__(
        self,
        runs: pd.DataFrame,
        measure: Measure,
        solvers: Sequence[str],
        rules: Rules,
        doubts: Doubts | None = None,
    ) -> None:
        runs = runs[runs[measure.column].notna() | ~runs["feasible"]]
        cost = (measure.sign * runs[measure.column]).where(runs["feasible"])
        best = cost.groupby(runs["problem"]).transform("min")
        cost = cost.mask(cost - best <= rules.tie, best)
        keys = pd.DataFrame(
            {"infeasible": ~runs["feasible"], "key": cost.fillna(runs["violation"])}
        )
        order = keys.groupby(list(keys), dropna=False).ngroup()
        self.runs = runs.assign(cost=cost, merit=order.groupby(runs["problem"]).rank())
        self.measure, self.rules, self._doubts = measure, rules, doubts or {}
        present = set(runs["solver"].unique())
        self.solvers = [solver for solver in solvers if solver in present]
        self.baseline = next((s for s in (rules.baseline, *solvers) if s and s in present), "")

    def by_problem(self) -> Iterator[tuple[str, dict[str, pd.DataFrame]]]:
        """Yield each problem with the runs of each of its solvers."""
        for problem, runs in self.runs.groupby("problem", sort=False):
            yield problem, dict(iter(runs.groupby("solver", sort=False)))

    @functools.cached_property
    def ranks(self) -> pd.DataFrame:
        """Each solver's rank on each problem, by its median run. It is NaN where it has none."""
        medians = self.runs.groupby(["problem", "solver"])["merit"].median().unstack()
        return medians[self.solvers].rank(axis=1)

    @functools.cached_property
    def shared(self) -> pd.DataFrame:
        """The runs on those problems that every solver has runs on."""
        problems = self.ranks.dropna().index
        everywhere = len(problems) == len(self.ranks)
        return self.runs if everywhere else self.runs[self.runs["problem"].isin(problems)]

    @property
    def caveats(self) -> str:
        """The end of every note, since a table may be printed without the rest of its report."""
        text = f"Values within {self.rules.tie:g} of a problem's best are equal."
        for sentence, problems in self._doubts.items():
            if number := sum(problem in problems for problem in self.ranks.index):
                text += f" {sentence.format(counted(number, 'problem'))}"
        return f"{self.measure.definition} {text}".strip()


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, in the plural if need be."""
    return f"{number:,} {noun}{'s' * (number != 1)}"
