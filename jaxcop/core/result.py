"""What a run returns."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxcop.core.frozen import Frozen, child, is_traced, reveal, static
from jaxcop.core.history import History
from jaxcop.core.order import Order, in_order
from jaxcop.core.plain import plain
from jaxcop.core.status import Status, with_names


class Front(NamedTuple):
    """The feasible, nondominated points of one run, in order of the first objective."""

    x: PyTree[Array]
    fun: Float[Array, "points objectives"]


class Result(Frozen):
    """The outcome of one run or many. Every field has the shape of `seed` in front.

    With several objectives `x`, `fun`, `ineq`, `eq`, `violation` and `feasible` have a fixed
    number of rows. Index a result to pick runs: `runs[0]`.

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
    _order: Order = static(default=())
    _has_constants: bool = static(default=False)
    """Whether `x` has parts that are no variables. They are stored as `Opaque`, for JAX's sake."""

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
        x = jax.tree.map(lambda field: field[rows], variables_in(host))
        return Front(_whole(self, in_order(x, self._order)), host.fun[rows])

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
        return plain(fields if host.history is None else fields | {"history": host.history})

    def __repr__(self) -> str:
        if is_traced(self) or not isinstance(self.evals, jax.Array | np.ndarray | np.generic):
            return f"Result(x={self.x}, fun={self.fun}, ...)"
        host = _on_host(self)
        lines = _describe_runs(host) if host.evals.ndim else _describe_run(host)
        return "\n".join(["Result", *(f"  {name:<10}{text}" for name, text in lines.items())])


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


def _describe_run(run: Result) -> dict[str, str]:
    if run.nondominated is None:
        with np.printoptions(precision=8, threshold=24, linewidth=10_000):
            point = in_order(jax.tree.map(_Verbatim, variables_in(run)), run._order)
            lines = {"x": str(point), "fun": f"{run.fun:.10g}"}
        lines["feasible"] = "True" if run.feasible else f"False (violation {run.violation:.3g})"
    else:
        lines = {"front": f"{run.nondominated.sum()} points, {run.fun.shape[-1]} objectives"}
    return lines | {"evals": f"{run.evals:,}", "status": Status(int(run.status)).name}


def _describe_runs(runs: Result) -> dict[str, str]:
    lines = {"runs": " × ".join(map(str, runs.evals.shape))}
    if runs.evals.size == 0:
        return lines
    lines["feasible"] = f"{found_feasible(runs).sum()} of {runs.evals.size}"
    if runs.nondominated is not None:
        lines["front"] = f"median {np.median(runs.nondominated.sum(-1)):g} points"
    elif runs.feasible.any():
        best, median, worst = np.quantile(runs.fun[runs.feasible], [0, 0.5, 1])
        lines["fun"] = f"best {best:.10g}, median {median:.10g}, worst {worst:.10g}"
    codes, counts = np.unique(np.asarray(runs.status), return_counts=True)
    statuses = [f"{count} {Status(code).name}" for code, count in zip(codes, counts, strict=True)]
    return lines | {"evals": f"mean {runs.evals.mean():,.0f}", "status": ", ".join(statuses)}


class _Verbatim:
    """Shows an array inside a container without the `array(...)` around it."""

    def __init__(self, value: Any) -> None:
        self.text = repr(value) if isinstance(value, str) else str(value)

    def __repr__(self) -> str:
        return self.text
