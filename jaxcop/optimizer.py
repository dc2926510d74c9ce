"""`Optimizer`: the ask/tell loop, for evaluations done elsewhere."""

from typing import Any, Self

import numpy as np
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Int

from jaxcop import solvers
from jaxcop.core import encoding, values
from jaxcop.core.order import declared_order
from jaxcop.core.presenting import Presenter
from jaxcop.core.result import Result, Status
from jaxcop.core.seeds import count_seeds, seed_words
from jaxcop.core.settings import check_range, check_switch, whole_number
from jaxcop.core.space import Space
from jaxcop.identity import code
from jaxcop.runners import hosted, saved
from jaxcop.runners.handout import Handout
from jaxcop.runners.hosted import HostedRun
from jaxcop.search import protocol
from jaxcop.search.job import make_job
from jaxcop.search.options import Records, check_options, usual_promotion
from jaxcop.search.solver import Solver

_LABELS = ("fun", "ineq", "eq")


class Optimizer:
    """One run whose points you evaluate yourself: `ask` and `tell` until `done`.

    Args:
        space: A `Real`, `Integer`, `Choice` or `Permutation`, or any pytree of them.
        solver: As for `minimize`.
        n_objectives: The number of objectives.
        eq_tol: How far from zero an equality may be.
        seed: One integer or JAX key.
        max_evals: As for `minimize`.
        x0: As for `minimize`.
        target: As for `minimize`.
        patience: As for `minimize`.
        history: As for `minimize`.
        dtype: `float32` or `float64`, which is the default whatever JAX's mode.
        goal: As for `minimize`.
        starts: As for `minimize`.
        noisy: Whether a point's values differ from one evaluation to the next.
        workers: How many points you evaluate at once. `Auto` fills its batches up to that.
        radius: As for `minimize`.
    """

    def __init__(
        self,
        space: Space,
        solver: Solver | str | None = None,
        *,
        n_objectives: int = 1,
        eq_tol: float = 1e-4,
        seed: Any = 0,
        max_evals: ArrayLike | None = None,
        x0: Any = None,
        target: ArrayLike | None = None,
        patience: ArrayLike | None = None,
        history: Records = False,
        dtype: DTypeLike | None = None,
        goal: ArrayLike | None = None,
        starts: Any = None,
        noisy: bool = False,
        workers: int = 1,
        radius: ArrayLike | None = None,
    ) -> None:
        encoding.check_space(space)
        check_range("eq_tol", eq_tol, 0)
        check_switch("noisy", noisy)
        n_objectives = whole_number("n_objectives", n_objectives, 1)
        if count_seeds(seed) != 1:
            raise ValueError("An Optimizer makes one run, so it takes one seed.")
        solver = solvers.get(solver) if isinstance(solver, str) else solver
        if getattr(solver, "multi_objective", False) and n_objectives == 1:
            raise ValueError(f"{type(solver).__name__} takes several objectives: set n_objectives.")
        self._space = space
        self._solver = solvers.default(n_objectives) if solver is None else solver
        self._seed: Any = np.asarray(seed_words(seed)).reshape(2)
        limits = {"max_evals": max_evals, "target": target, "goal": goal, "patience": patience}
        self._options = limits | {"dtype": dtype, "x0": x0, "starts": starts, "history": history}
        self._options["radius"] = radius
        self._shape = {"n_objectives": n_objectives, "eq_tol": eq_tol, "noisy": bool(noisy)}
        self._shape["workers"] = whole_number("workers", workers, 1)
        self._presenter = Presenter(space, declared_order(space), widen=dtype is None)
        self._run, self._handout = self._new_run(None), Handout(space)

    @property
    def done(self) -> bool:
        """Whether the run has used its budget or met a rule for stopping."""
        return self._run.done

    @property
    def evals(self) -> int:
        """The number of points told so far."""
        return self._run.evals

    def ask(self, n: int | None = None, *, ids: bool = False) -> Any:
        """Return points to evaluate: NumPy arrays in the space's structure, a row per point.

        The solver proposes a batch at a time, and goes on once all of it is told.

        Args:
            n: Return at most this many points that are not out yet. That is none while the rest
                of the batch is out. Without `n`, return all that lack values, out or not.
            ids: Return `(ids, points)`, with a number for each point that `tell` takes.
        """
        if self.done:
            raise RuntimeError("The run is over. Check `done` before `ask`, and read `result()`.")
        batch = self._run.batch
        rows = self._handout.give(batch, None if n is None else whole_number("n", n, 0))
        points = self._presenter.batch(batch.points_at(rows))
        return (self._handout.ids_of(batch, rows), points) if ids else points

    def tell(
        self,
        fun: Any,
        ineq: Any = None,
        eq: Any = None,
        *,
        x: Any = None,
        ids: int | Int[ArrayLike, " points"] | None = None,
    ) -> None:
        """Report values. NaN marks a failed point, which needs no `ineq` or `eq`.

        Without `x` or `ids`, they are those of all points that are out, in the order of asking.
        After an error nothing has changed, and the values can be told again.

        Args:
            fun: The objective, of shape `(points,)` or `(points, n_objectives)`.
            ineq: Values that must not exceed zero, of shape `(points,)` or `(points, k)`.
            eq: Values that must be zero, in the same shapes.
            x: The points, exactly as `ask` gave them: any of those that are out, in any order.
                For a single point, leave out the axis of points here and in the values.
            ids: The numbers of the points, or a single one, in place of `x`.
        """
        rows, single = self._handout.find(None if self.done else self._run.batch, x, ids)
        outputs = (fun, ineq, eq)
        if not len(rows):
            return
        tables = (
            values.as_single_tables(outputs)
            if single
            else values.as_tables(_LABELS, outputs, len(rows))
        )
        found, wanted = tables[0].shape[1], self._shape["n_objectives"]
        if found != wanted and (found != 1 or np.isfinite(tables[0]).any()):
            raise ValueError(f"fun has {found} values per point, but n_objectives={wanted}.")
        self._run.batch.sheet.write_rows(rows, tables)
        self._run.advance()
        if self.done and not protocol.is_built_in(self._solver):
            status = np.asarray(self._run.result().status)
            protocol.warn_of_blanks(self._solver, status == Status.NAN_PROPOSAL)

    def result(self) -> Result:
        """Return the best point or the front of all that was told."""
        if not self.evals:
            raise RuntimeError("There is no result before the first `tell`.")
        return self._presenter.result(self._run.result())

    def save(self, path: saved.PathLike) -> None:
        """Write the state to a file, in one step. It may have points out, or be partly told."""
        self._run.save(path, saved.Data(self._solver, self._space), self._handout.arrays())

    def load(self, path: saved.PathLike) -> Self:
        """Take up a saved state, and return this optimizer. Its `max_evals` may be larger.

        Raises:
            ValueError: If the file was saved with another space, solver, seed or setting.
        """
        stored = saved.read(path)
        run = self._new_run(stored)
        run.load(stored, saved.Data(self._solver, self._space))
        self._run, self._handout = run, Handout.of(self._space, run.batch, stored)
        run.advance()
        return self

    def _new_run(self, stored: saved.Saved | None) -> HostedRun:
        precision = hosted.precision(self._options["dtype"], stored)  # type: ignore[arg-type]
        with usual_promotion(), precision, code.as_written(self._solver):
            options = check_options(**self._options)  # type: ignore[arg-type]
            job = make_job(self._space, self._solver, options, **self._shape)  # type: ignore[arg-type]
        return HostedRun(job, self._seed)
