"""A problem: functions of one point, the space they are defined on, and their data."""

import copy
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, PyTree

from jaxcop.core import batches, blackbox, executors, functions, timeouts, tracing
from jaxcop.core.blackbox import BlackBox
from jaxcop.core.describing import describe_problem
from jaxcop.core.encoding import as_point, check_held, check_space
from jaxcop.core.frozen import Frozen, Opaque, child, is_traced, static
from jaxcop.core.order import Order, declared_order
from jaxcop.core.presenting import listed_objects
from jaxcop.core.settings import check_range, whole_number
from jaxcop.core.space import Space, records
from jaxcop.core.values import Values

UserFunction = Callable[..., Any]

_PROGRAMS_KEPT = 64


class Evaluation(NamedTuple):
    """The values at one point.

    Attributes:
        fun: The objective, a vector if there are several.
        ineq: The inequality constraints, flat and possibly empty.
        eq: The equality constraints, flat and possibly empty.
        violation: The sum of `max(0, ineq)` and `max(0, |eq| - eq_tol)`. It is infinite where
            a constraint is NaN, or where all are met but the objective is not finite.
        feasible: Whether the violation is zero.
    """

    fun: Float[Array, "*objectives"]
    ineq: Float[Array, " n_ineq"]
    eq: Float[Array, " n_eq"]
    violation: Float[Array, ""]
    feasible: Bool[Array, ""]


class Problem(Frozen):
    """Minimize `objective(x, *args)` over `space`, with `ineq <= 0` and `|eq| <= eq_tol`.

    A problem is a pytree. Its bounds, `args` and `eq_tol` are traced, so they can change without
    compiling again and can be mapped over with `vmap`.

    Every call sees the functions, and the variables that they read, as they are at that moment.
    The arrays among those are data, like `args`.

    Args:
        objective: Returns a scalar, or a vector or list for several objectives.
        space: A `Real`, `Integer` or `Choice`, or any pytree of them.
        ineq: Returns a scalar, an array or a pytree of values that must not exceed zero.
        eq: Returns a scalar, an array or a pytree of values that must be zero.
        args: Further arguments of every function.
        eq_tol: How far from zero an equality may be.
        name: A label for tables.
        noisy: Call the functions as `fn(x, key, *args)`, with a new key for every evaluation.
        best_known: The best known objective, for reports. Solvers never see it.
        front: Returns `n` points of the true Pareto front, for reports.
        variables: Names for the entries of a space that is a single array.
        vectorized: The functions take a whole batch and return their values, a row per point. In
            a run, every batch has the size of the solver's generation. If they are `noisy`, they
            get one key for the batch.
        batch_size: The exact number of rows that vectorized functions get in every call.
    """

    objective: UserFunction
    space: Space = child()
    ineq: UserFunction | None
    eq: UserFunction | None
    args: tuple[Any, ...]
    eq_tol: Any
    name: str | None = static()
    noisy: bool = static()
    best_known: float | None = static()
    front: Callable[[int], np.ndarray] | None = static()
    variables: tuple[str, ...] | None = static()
    joint: bool = static()
    black_box: BlackBox | None = static()
    _orders: tuple[Order, Order] = static(default=((), ()))
    """Of the keys in `space` and in `args`."""
    vectorized: bool = static(default=False)
    batch_size: int | None = static(default=None)

    def __init__(
        self,
        objective: UserFunction,
        space: Space,
        *,
        ineq: UserFunction | None = None,
        eq: UserFunction | None = None,
        args: Any = (),
        eq_tol: Any = 1e-4,
        name: str | None = None,
        noisy: bool = False,
        best_known: float | None = None,
        front: Callable[[int], np.ndarray] | None = None,
        variables: tuple[str, ...] | None = None,
        vectorized: bool = False,
        batch_size: int | None = None,
    ) -> None:
        for label, function in (("objective", objective), ("ineq", ineq), ("eq", eq)):
            if not callable(function) and (function is not None or label == "objective"):
                raise TypeError(
                    f"{label} must be one function, not {function!r}. "
                    "For several values, return a list from that function."
                )
        check_space(space)
        check_range("eq_tol", eq_tol, 0)
        if np.ndim(eq_tol):
            raise ValueError("eq_tol must be one number. For others, scale the equalities.")
        self._set(vectorized=bool(vectorized), batch_size=batches.checked(vectorized, batch_size))
        self._set(objective=objective, space=space, ineq=ineq, eq=eq, eq_tol=eq_tol, joint=False)
        self._set(args=args if type(args) is tuple else (args,), name=name, noisy=noisy)
        self._set(
            black_box=None,
            _orders=(declared_order(space), ()),
            best_known=None if best_known is None else float(best_known),
            front=front,
            variables=None if variables is None else tuple(variables),
        )

    @classmethod
    def from_function(cls, fn: UserFunction, space: Space, **options: Any) -> Self:
        """State a problem by one function, for a simulation that yields everything at once.

        Args:
            fn: Returns `(fun, ineq, eq)`, with `None` or `[]` for a kind that is absent.
            space: As for `Problem`.
            **options: The keyword arguments of `Problem`, other than `ineq` and `eq`.
        """
        if "ineq" in options or "eq" in options:
            raise TypeError("from_function takes no ineq or eq: fn returns (fun, ineq, eq).")
        problem = cls(fn, space, **options)
        problem._set(joint=True)
        return problem

    @classmethod
    def from_numpy(
        cls,
        objective: UserFunction,
        space: Space,
        *,
        ineq: UserFunction | None = None,
        eq: UserFunction | None = None,
        vectorized: bool = False,
        joint: bool = False,
        executor: Any = None,
        sizes: tuple[int, int, int] | None = None,
        workers: int | None = None,
        timeout: float | None = None,
        **options: Any,
    ) -> Self:
        """State a problem by functions that JAX cannot trace. They get NumPy arrays of 64 bits.

        Args:
            objective: As for `Problem`. Return NaN where a simulation fails.
            space: As for `Problem`.
            ineq: As for `Problem`.
            eq: As for `Problem`.
            vectorized: The functions take many points and return their values, a row each.
            joint: `objective` returns `(fun, ineq, eq)`, as in `from_function`.
            executor: Evaluates the points of a batch side by side: a pool of `concurrent.futures`
                or `multiprocessing`, or anything else with a `map`.
            sizes: The numbers of objectives, inequalities and equalities. Only a run inside
                `jit` or `vmap` needs them in advance.
            workers: How many points are evaluated at once. `Auto` fills its batches up to that.
                The default is the executor's number of workers, or else 1.
            timeout: The seconds that a point may take, or a batch if `vectorized`. One that takes
                longer, or whose worker process dies, counts as NaN, and the run ends with a
                warning. The calls are then made by workers like the executor's, or by a thread.
            **options: The other keyword arguments of `Problem`. With `noisy=True` the functions
                get no key: they draw their own noise.
        """
        if joint and (ineq is not None or eq is not None):
            raise TypeError("With joint=True the objective returns (fun, ineq, eq): drop the rest.")
        if executor is not None and not callable(getattr(executor, "map", None)):
            raise TypeError(f"executor must have a `map` method, but {executor!r} has none.")
        if executor is not None and vectorized:
            raise ValueError("An executor spreads single points, so it needs vectorized=False.")
        if sizes is not None and np.shape(sizes) != (3,):
            raise ValueError(f"sizes must be (objectives, inequalities, equalities), not {sizes}.")
        counts = (
            None if sizes is None else tuple(map(whole_number, ["sizes"] * 3, sizes, (1, 0, 0)))
        )
        workers = (executors.count_workers(executor) or 1) if workers is None else workers
        box = BlackBox(vectorized, executor, counts, whole_number("workers", workers, 1))
        box = box._replace(timeout=timeouts.checked(timeout, executor))
        problem = cls(objective, space, ineq=ineq, eq=eq, **options)
        problem._set(joint=joint, black_box=box)
        return problem

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some arguments changed, such as `args` or `space`."""
        arguments = vars(self) | changes
        form = {name: arguments.pop(name) for name in ("joint", "black_box")}
        arguments.pop("_orders", None)
        if form["joint"] and (arguments["ineq"] or arguments["eq"]):
            raise TypeError("This problem's one function returns its constraints: change that.")
        if form["black_box"] is not None and arguments.get("vectorized"):
            raise TypeError("To change `vectorized`, state the problem again with from_numpy.")
        problem = type(self)(**arguments)
        # JAX may have sorted the keys of a space that is kept.
        order = problem.key_order if "space" in changes else self.key_order
        problem._set(**form, _orders=(order, ()))
        if not changes.keys() & {"objective", "ineq", "eq"}:
            tracing.share_traces(self, problem)
        return problem

    def __repr__(self) -> str:
        return describe_problem(self)

    @property
    def key_order(self) -> Order:
        """The order in which the space's dictionaries were written."""
        return self._orders[0]

    def evaluate(self, x: Any, key: Array | None = None) -> Evaluation:
        """Evaluate one point. A noisy problem also needs a `key`."""
        if self.noisy and key is None and self.black_box is None:
            raise ValueError("This problem is noisy: pass key=jax.random.key(0) to evaluate.")
        x = as_point(self.space, x, "x")
        if self.black_box is None:
            check_numeric(self.space)
            check_held(x, "x")
            now = tracing.functions_now(self, x, key, jnp.result_type(float, *jax.tree.leaves(x)))
            return _evaluator(now.program)(now.data, x, key if self.noisy else None, self.eq_tol)
        batch = jax.tree.map(lambda leaf: leaf[None], x)
        if is_traced((x, blackbox.hidden(self.args), self.eq_tol)):
            check_held(x, "x")
            dtype = jnp.result_type(float, *jax.tree.leaves(x))
            found = blackbox.call_back(sized(self, dtype).anonymous(), batch, 1, dtype)
            return _judged(jax.tree.map(lambda rows: rows[0], found), self.eq_tol)
        fun, ineq, eq = (table[0] for table in blackbox.call(self, jax.tree.map(np.asarray, batch)))
        with jax.enable_x64(True):
            judged = _judged(Values(fun[0] if len(fun) == 1 else fun, ineq, eq), self.eq_tol)
        if jax.dtypes.canonicalize_dtype(float) == np.float64:
            return judged
        return jax.tree.map(lambda field: np.asarray(field)[()], jax.device_get(judged))

    def pareto_front(self, n: int = 1000) -> Float[np.ndarray, "points objectives"]:
        """Return `n` points of the true front, or all of them if it has fewer."""
        if self.front is None:
            raise ValueError(f"{self.name or 'This problem'} has no known Pareto front.")
        return self.front(n)

    def anonymous(self, dtype: DTypeLike | None = None, rows: int | None = None) -> "Problem":
        """Return the problem as the driver gets it: fit for `jit`, with no name or optimum.

        Traceable functions are fixed as they are now, for a run in this `dtype` whose
        generations have so many `rows`.
        """
        if self.black_box is None:
            check_numeric(self.space)
            problem = tracing.with_traced_functions(self, float if dtype is None else dtype, rows)
        else:
            problem = _with_hidden_objects(self)
        problem._set(name=None, best_known=None, front=None, variables=None)
        return problem


def _with_hidden_objects(problem: Problem) -> Problem:
    box, problem = problem.black_box, copy.copy(problem)
    problem._set(args=blackbox.hidden(problem.args))
    if box and jax.dtypes.canonicalize_dtype(float) == np.float32 and not is_traced(problem.space):
        problem._set(black_box=box._replace(stated=Opaque(problem.space)))
    return jax.tree.map(lambda leaf: leaf if functions.is_numeric(leaf) else Opaque(leaf), problem)


def functions_of(problem: Problem) -> functions.Functions:
    """Return the traced functions of an anonymous problem."""
    assert isinstance(problem.objective, functions.Functions)
    return problem.objective


def sized(problem: Problem, dtype: np.dtype, note: Any = None) -> Problem:
    """Return a problem whose numbers of outputs JAX can know without running its functions."""
    if problem.black_box is None:
        return problem
    sizes = blackbox.count_outputs(problem, dtype, note)
    return problem.replace(black_box=problem.black_box._replace(sizes=sizes))


def check_numeric(space: Space) -> None:
    """Raise if a space lists objects that JAX cannot trace."""
    for place, objects in listed_objects(space).items():
        try:
            records.check_held(records.table_of(objects), place)
        except TypeError as fault:
            raise TypeError(
                f"{place} is a Choice among {list(objects)}, but JAX can only trace numbers, and "
                f"{fault}. State the problem with Problem.from_numpy, or let an Integer index a "
                "list of numbers."
            ) from None


@functools.lru_cache(maxsize=_PROGRAMS_KEPT)
def _evaluator(program: functions.Program) -> Callable[..., Evaluation]:
    """Return a `jit` for each program, so that its compiled code goes when that is forgotten."""

    def evaluate(data: list[Any], x: PyTree[Array], key: Array | None, eq_tol: Any) -> Evaluation:
        return _judged(program.evaluate(data, x, key), eq_tol)

    return jax.jit(evaluate)


@jax.jit
def _judged(found: Values, eq_tol: Any) -> Evaluation:
    violation = found.violation(eq_tol)
    return Evaluation(*found, violation, violation == 0)
