"""What a run returns."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple, Self, SupportsIndex

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxcop.core.columns import Column, columns_of
from jaxcop.core.compromise import best_balanced
from jaxcop.core.drawing import draw
from jaxcop.core.frozen import Frozen, child, is_traced, reveal, static
from jaxcop.core.history import History
from jaxcop.core.names import Named, Names
from jaxcop.core.order import Order, declared_order, in_order
from jaxcop.core.plain import plain
from jaxcop.core.printing import describe_result
from jaxcop.core.status import Status, with_names
from jaxcop.errors import require


class _Points(NamedTuple):
    x: PyTree[Array]
    fun: Float[Array, "*points objectives"]


class _Judged(_Points):
    """Unpacks to `x, fun`. The rest lies beside the tuple, so a pytree operation drops it."""

    ineq: Float[Array, "*points n_ineq"] = None  # type: ignore[assignment]
    eq: Float[Array, "*points n_eq"] = None  # type: ignore[assignment]
    _names = Names()

    @property
    def named(self) -> Named:
        """`fun`, `ineq` and `eq` in the structure and key order that the functions returned."""
        return self._names.named(self.fun, self.ineq, self.eq)

    def _with(self, **others: Any) -> Self:
        vars(self).update(others)
        return self


class Design(_Judged):
    """One point of a front, with its `x`, `fun`, `ineq`, `eq` and `named`.

    Attributes:
        row: Its row in the front and in the front's table.
    """

    row: int


class Front(_Judged):
    """The feasible, nondominated points of one run, in order of `fun[:, 0]`.

    It unpacks as `x, fun = front`, and as a pytree it holds just these two.

    Attributes:
        x: The points, in the structure of the space with a row per point.
        fun: Their objectives.
        ineq: Their inequality constraints, flat as in `Result`.
        eq: Their equality constraints, likewise.
        named: `fun`, `ineq` and `eq` in the structure and key order that the functions returned.
    """

    _model: tuple[PyTree[Array], Order] | None = None
    """The variables alone and their order, where `x` also holds a model's other parts."""

    def to_frame(self) -> Any:
        """Return a `pandas.DataFrame` with a row per point and a column per name.

        The variables come first, then objectives and constraints, each in the order as written.
        """
        pandas = require("pandas", "study")
        # With their own dtypes, or pandas would make NaN of a `None` among texts.
        columns = self._columns().items()
        return pandas.DataFrame({at: pandas.Series(v, dtype=v.dtype) for at, (_, v) in columns})

    def compromise(self, weights: Any = None) -> Design:
        """Return the point that best balances the objectives.

        Each objective counts from 0 at its best on the front to 1 at its worst, so units do not
        matter. The point has the least weighted Chebyshev distance to 0 in all of them.

        Args:
            weights: How much each objective matters, as a dict by name or a list. Equal by default.
        """
        labels = self._names.labels(0, self.fun.shape[1])
        row = best_balanced(np.asarray(self.fun), weights, labels)
        x, fun, ineq, eq = jax.tree.map(
            lambda field: field[row], (self._variables(), self.fun, self.ineq, self.eq)
        )
        x = in_order(x, declared_order(self.x)) if self._model is None else self._whole(x)
        return Design(x, fun)._with(ineq=ineq, eq=eq, row=row, _names=self._names)

    def plot(
        self,
        *columns: str,
        color: str | None = None,
        mark: Design | SupportsIndex | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the front with its names, and return Matplotlib's axes.

        Args:
            *columns: Columns of `to_frame()`: two for a scatter plot, more for parallel
                coordinates. The default is the objectives, with the last of three as the colour.
            color: A column to colour the points by.
            mark: A point to single out: a `compromise()`, or a row.
            ax: The axes to draw on. The default is a new figure of `pyplot`.
        """
        row = mark.row if isinstance(mark, Design) else mark
        return draw(
            self._columns(), columns, color, row if row is None else operator.index(row), ax
        )

    def _variables(self) -> PyTree[Array]:
        return self.x if self._model is None else self._model[0]

    def _whole(self, x: PyTree[Array]) -> Any:
        return in_order(reveal(x), self._model[1] if self._model else ())

    def _columns(self) -> dict[str, Column]:
        return columns_of(self._variables(), (self.fun, self.ineq, self.eq), self._names)


class Result(Frozen):
    """The outcome of one run or many. Every field has the shape of `seed` in front.

    With several objectives `x`, `fun`, `ineq`, `eq`, `violation` and `feasible` have a fixed
    number of rows. Index a result to pick runs: `runs[0]`.

    `fun`, `ineq` and `eq` are flat, in JAX's order: the keys of a dict are sorted. `named` has
    them by name.

    Attributes:
        x: The best point evaluated, in the structure of the space.
        fun: Its objective.
        ineq: Its inequality constraints, flat and possibly empty. They are NaN where a solver's
            front or an older checkpoint did not keep them, and `None` in an older pickle.
        eq: Its equality constraints, likewise.
        violation: Its summed constraint violation.
        feasible: Whether it meets the constraints at the problem's `eq_tol`.
        evals: The evaluations used.
        status: A `Status` code, which prints as its name.
        history: A `History`, or `None` unless asked for.
        nondominated: Which rows form the feasible front. Of rows with equal objectives only
            one is marked. `None` with one objective.
        evals_to_goal: The evaluations used when `goal` was first met, or -1 if it never was.
        jacobian_evals: The Jacobians taken, which `evals` does not include.
        lucky: For a noisy problem, whether the values are the luckiest single evaluations rather
            than means of fresh ones. `None` without noise.
    """

    x: PyTree[Array] = child()
    fun: Float[Array, "*seeds_and_rows"]
    violation: Float[Array, "*seeds_and_rows"]
    feasible: Bool[Array, "*seeds_and_rows"]
    evals: Int[Array, "*seeds"]
    status: Int[Array, "*seeds"] = child()
    history: History | None
    nondominated: Bool[Array, "*seeds rows"] | None
    evals_to_goal: Int[Array, "*seeds"]
    jacobian_evals: Int[Array, "*seeds"]
    ineq: Float[Array, "*seeds_and_rows n_ineq"] = None  # type: ignore[assignment]
    eq: Float[Array, "*seeds_and_rows n_eq"] = None  # type: ignore[assignment]
    lucky: Bool[Array, "*seeds"] | None = None
    _order: Order = static(default=())
    _has_constants: bool = static(default=False)
    """Whether `x` has parts that are no variables. They are stored as `Opaque`, for JAX's sake."""
    _names: Names = static(default=Names())

    @property
    def named(self) -> Named:
        """`fun`, `ineq` and `eq` in the structure and key order that the functions returned."""
        fun = self.fun[..., None] if self.nondominated is None else self.fun
        return self._names.named(fun, self.ineq, self.eq)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed."""
        return super().replace(**{name: vars(self)[name] for name in ("x", "status")} | changes)

    def _set(self, **fields: Any) -> None:
        super()._set(**fields)
        if fields.get("_order"):  # JAX has just rebuilt `x`, with its keys sorted.
            super()._set(x=in_order(variables_in(self), self._order))

    def __getitem__(self, index: Any) -> "Result":
        if not is_traced((self.evals, index)):
            np.broadcast_to(0, self.evals.shape)[index]  # JAX would clamp a bad index.
        parts = index if isinstance(index, tuple) else (index,)

        def pick(field: Array) -> Array:
            # Spelling out the field's own axes keeps an ellipsis to those of the seeds.
            return field[*parts, *[slice(None)] * (field.ndim - self.evals.ndim)]

        return jax.tree.map(pick, self)

    def front(self) -> Any:
        """Return the `Front` of a run, or a list of them for a batch. Not for use under `jit`."""
        if self.nondominated is None:
            raise ValueError("A result with one objective has no front. Use .x and .fun.")
        host = _on_host(self)
        if host.evals.ndim:
            return [host[run].front() for run in range(len(host.evals))]
        rows = _front_rows(host)
        x, fun, ineq, eq = jax.tree.map(
            lambda field: field[rows], (variables_in(host), host.fun, host.ineq, host.eq)
        )
        x = in_order(x, self._order)
        model = (x, self._order) if self._has_constants else None
        return Front(_whole(self, x), fun)._with(ineq=ineq, eq=eq, _names=self._names, _model=model)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain Python values, for `json.dumps` or `pandas.DataFrame`.

        A number that is not finite becomes `None`, and `status` becomes its name. With several
        objectives, `x`, `fun`, `ineq` and `eq` hold the points of the front. For many runs, each
        entry is a list with an item per run.
        """
        host = _on_host(self)
        if host.evals.ndim:
            runs = [host[run].to_dict() for run in range(len(host.evals))]
            return {name: [run[name] for run in runs] for name in (runs[0] if runs else ())}
        points = {"x": variables_in(host), "fun": host.fun, "ineq": host.ineq, "eq": host.eq}
        if host.nondominated is not None:
            rows = _front_rows(host)
            points = jax.tree.map(lambda field: field[rows], points)
        fields = {
            "x": _whole(self, in_order(points["x"], self._order)),
            **{name: points[name] for name in ("fun", "ineq", "eq")},
            "violation": host.violation.min(),
            "feasible": host.feasible.any(),
            "evals": host.evals,
            "status": Status(int(host.status)).name.lower(),
            "evals_to_goal": None if host.evals_to_goal < 0 else host.evals_to_goal,
            "jacobian_evals": host.jacobian_evals,
        }
        fields |= {} if host.lucky is None else {"lucky": host.lucky}
        return plain(fields if host.history is None else fields | {"history": host.history})

    def __repr__(self) -> str:
        if is_traced(self) or not isinstance(self.evals, jax.Array | np.ndarray | np.generic):
            return f"Result(x={self.x}, fun={self.fun}, ...)"
        host = _on_host(self)
        return describe_result(host, variables_in(host), found_feasible(host).sum())


def variables_in(result: Result) -> PyTree[Array]:
    """Return `x` with a leaf for each variable, and none for a model's other parts."""
    return vars(result)["x"]


def _whole(result: Result, x: PyTree[Array]) -> Any:
    return in_order(reveal(x), result._order) if result._has_constants else x


def _show(name: str, shown: Callable[[Result, Any], Any]) -> None:
    """Let users read a field in another form than the one that JAX gets."""

    def read(result: Result) -> Any:
        return shown(result, vars(result)[name])

    def write(result: Result, value: Any) -> None:
        vars(result)[name] = value

    setattr(Result, name, property(read, write))


_show("x", _whole)
_show("status", lambda result, codes: with_names(codes))


def found_feasible(result: Result) -> Bool[np.ndarray, "*seeds"]:
    """Return which runs found a feasible point."""
    return np.any(result.feasible, axis=tuple(range(result.evals.ndim, result.feasible.ndim)))


def _on_host(result: Result) -> Any:
    return jax.device_get(result) if isinstance(result.evals, jax.Array) else result


def _front_rows(run: Any) -> Int[np.ndarray, " points"]:
    rows = np.flatnonzero(run.nondominated)
    return rows[np.argsort(run.fun[rows, 0], kind="stable")]
