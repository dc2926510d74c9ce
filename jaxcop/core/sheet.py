"""The values of a batch of points, filled in on the host as they arrive."""

import math

import numpy as np
from jaxtyping import Float, Int

from jaxcop.core import values
from jaxcop.core.names import Forms
from jaxcop.core.values import Row, Sizes, Tables


class Sheet:
    """A row for each point, with its objectives, inequalities and equalities side by side.

    A failed evaluation need not give all its values. So until one has succeeded, the numbers of
    values are a guess, which any evaluation may correct.

    Args:
        rows: The number of points.
        sizes: The numbers of objectives, inequalities and equalities.
        settled: Whether those are certain.
    """

    def __init__(self, rows: int, sizes: Sizes, settled: bool) -> None:
        # One attribute, so that the thread that saves a run never sees half of a change.
        self.content = sizes, np.full((rows, sum(sizes)), np.nan)
        self.settled = settled
        self.told = np.zeros(rows, bool)
        self.forms: list[Forms] = []
        """The ways in which evaluations that succeeded laid out their values."""

    @property
    def sizes(self) -> Sizes:
        """The numbers of objectives, inequalities and equalities."""
        return self.content[0]

    @property
    def table(self) -> Float[np.ndarray, "rows values"]:
        """All values, with NaN for those that are missing."""
        return self.content[1]

    def write_row(self, row: int, found: Row) -> None:
        """Enter the values of one point."""
        fun, ineq, eq = found
        sizes = len(fun), len(ineq), len(eq)
        if sizes != self.content[0] or not self.settled:
            self._admit(sizes, failed=bool(fun) and not math.isfinite(fun[0]))
        if sizes == self.content[0]:
            self.content[1][row] = fun + ineq + eq
        elif sizes[1:] == self.sizes[1:]:
            self.table[row, self.sizes[0] :] = ineq + eq
        if (forms := values.forms_of(found)) and forms not in self.forms and math.isfinite(fun[0]):
            self.forms.append(forms)
        self.told[row] = True

    def write_rows(self, rows: Int[np.ndarray, " points"], found: Tables) -> None:
        """Enter the values of several points."""
        fun, ineq, eq = found
        sizes = fun.shape[1], ineq.shape[1], eq.shape[1]
        if sizes != self.content[0] or not self.settled:
            self._admit(sizes, failed=fun.size > 0 and not np.isfinite(fun[:, 0]).any())
        if sizes == self.content[0]:
            self.content[1][rows] = np.concatenate(found, axis=1)
        elif sizes[1:] == self.sizes[1:]:
            self.table[rows, self.sizes[0] :] = np.concatenate([ineq, eq], axis=1)
        forms = values.forms_of(found)
        if forms and forms not in self.forms and np.isfinite(fun[:, 0]).any():
            self.forms.append(forms)
        self.told[rows] = True

    def _admit(self, found: Sizes, failed: bool) -> None:
        if found[0] == 0:
            raise ValueError("objective returned no value. Return a scalar, or a list of them.")
        if self.settled and not failed:
            values.check_sizes(found, self.sizes)
        elif not failed:
            self._resize(found)
            self.settled = True
        elif not self.settled:
            constraints = max(self.sizes[1:], found[1:], key=sum)
            self._resize((max(self.sizes[0], found[0]), *constraints))

    def _resize(self, sizes: Sizes) -> None:
        if sizes == self.sizes:
            return
        table = np.full((len(self.told), sum(sizes)), np.nan)
        if sizes[1:] == self.sizes[1:]:
            table[:, sizes[0] :] = self.table[:, self.sizes[0] :]
        self.content = sizes, table
