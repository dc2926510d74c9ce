"""A result as text."""

from typing import Any

import jax
import numpy as np

from jaxcop.core.names import FIELDS, has_names
from jaxcop.core.order import in_order
from jaxcop.core.status import Status

_MOST_SHOWN = 12


def describe_result(result: Any, x: Any, n_feasible: int) -> str:
    """Return a result in NumPy's arrays, with its variables `x`, as a few labelled lines."""
    lines = _describe_runs(result, n_feasible) if result.evals.ndim else _describe_run(result, x)
    if result.lucky is not None and result.lucky.any():
        lines["lucky"] = "the luckiest draws of a noisy problem, so evaluate them again"
    return "\n".join(["Result", *(f"  {name:<10}{text}" for name, text in lines.items())])


def _describe_run(run: Any, x: Any) -> dict[str, str]:
    if run.nondominated is None:
        with np.printoptions(precision=8, threshold=24, linewidth=10_000):
            point = in_order(jax.tree.map(_Verbatim, x), run._order)
            lines = {"x": str(point), "fun": f"{_objective(run)}{run.fun:.10g}"}
        for kind in (1, 2):
            flat = getattr(run, FIELDS[kind])
            if has_names(run._names.forms[kind]) and flat.size:
                labels = run._names.labels(kind, flat.size).items()
                lines[FIELDS[kind]] = _listed([f"{name} {flat[at]:.6g}" for at, name in labels])
        lines["feasible"] = "True" if run.feasible else f"False (violation {run.violation:.3g})"
    else:
        lines = {"front": f"{run.nondominated.sum()} points, {run.fun.shape[-1]} objectives"}
        lines |= _ranges(run)
    return lines | {"evals": f"{run.evals:,}", "status": Status(int(run.status)).name}


def _describe_runs(runs: Any, n_feasible: int) -> dict[str, str]:
    lines = {"runs": " × ".join(map(str, runs.evals.shape))}
    if runs.evals.size == 0:
        return lines
    lines["feasible"] = f"{n_feasible} of {runs.evals.size}"
    if runs.nondominated is not None:
        lines["front"] = f"median {np.median(runs.nondominated.sum(-1)):g} points"
        lines |= _ranges(runs)
    elif runs.feasible.any():
        best, median, worst = np.quantile(runs.fun[runs.feasible], [0, 0.5, 1])
        summary = f"best {best:.10g}, median {median:.10g}, worst {worst:.10g}"
        lines["fun"] = _objective(runs) + summary
    codes, counts = np.unique(np.asarray(runs.status), return_counts=True)
    statuses = [f"{count} {Status(code).name}" for code, count in zip(codes, counts, strict=True)]
    return lines | {"evals": f"mean {runs.evals.mean():,.0f}", "status": ", ".join(statuses)}


def _objective(result: Any) -> str:
    return f"{result._names.labels(0, 1)[0]} " if has_names(result._names.forms[0]) else ""


def _ranges(result: Any) -> dict[str, str]:
    """Return the range of each named objective over the front, or over all fronts."""
    if not has_names(result._names.forms[0]):
        return {}
    fun = result.fun[result.nondominated]
    parts = [
        f"{name} {fun[:, at].min():.6g} to {fun[:, at].max():.6g}" if len(fun) else name
        for at, name in result._names.labels(0, fun.shape[1]).items()
    ]
    return {"fun": _listed(parts)}


def _listed(parts: list[str]) -> str:
    more = [f"and {len(parts) - _MOST_SHOWN} more"] * (len(parts) > _MOST_SHOWN)
    return ", ".join(parts[:_MOST_SHOWN] + more)


class _Verbatim:
    """Shows an array inside a container without the `array(...)` around it."""

    def __init__(self, value: Any) -> None:
        self.text = repr(value) if isinstance(value, str) else str(value)

    def __repr__(self) -> str:
        return self.text
