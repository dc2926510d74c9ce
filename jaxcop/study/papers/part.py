"""One experiment of a paper: its protocol as a study, and how its outcome is judged."""

from collections.abc import Callable, Sequence
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from jaxcop.study.reporting.tables import Table
from jaxcop.study.spec import Study

AGREES, DIFFERS, BETTER, WORSE = "agrees", "differs", "better", "worse"
ALPHA = 0.05


class Part(NamedTuple):
    """An experiment."""

    study: Study
    judge: Callable[[Path], list[Table]]
    """Compares the runs in a folder with the paper. Each table ends in a column `verdict`."""
    runs_of: str | None = None
    """The part whose runs this one shares."""
    eq_tol: float | None = None
    """The tolerance of equalities, where it is not the problems' own."""
    remark: str = ""
    """What to know of its settings."""


def published(paper: str, part: str, as_text: Sequence[str] = ()) -> pd.DataFrame:
    """Return the figures that a paper prints for one of its parts, some `as_text`."""
    with resources.files(__package__).joinpath(f"published/{paper}.csv").open() as file:
        figures = pd.read_csv(file, comment="#", dtype=dict.fromkeys(["variant", *as_text], str))
    return figures[figures["part"] == part]


def verdict(agrees: bool) -> str:
    """Return the word for a claim that holds or does not."""
    return AGREES if agrees else DIFFERS
