"""Calling functions that JAX cannot trace: on the host, or from inside a JAX program."""

import collections
import copy
import functools
import math
import types
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jaxtyping import Array, Int, PyTree

from jaxcop.core import encoding, executors, timeouts, values
from jaxcop.core.child import Steps
from jaxcop.core.failures import Failure, Tally
from jaxcop.core.frozen import Opaque, is_traced, reveal
from jaxcop.core.order import Order
from jaxcop.core.presenting import Leaves, Presenter
from jaxcop.core.sheet import Sheet
from jaxcop.core.values import KINDS, Row, Sizes, Tables, Values

_TABLES = (dict, collections.defaultdict, collections.OrderedDict)
_FAILED: Row = ([math.nan], [], [])


class BlackBox(NamedTuple):
    """How a problem's functions are called. See `Problem.from_numpy`."""

    vectorized: bool
    executor: Any
    sizes: Sizes | None
    workers: int = 1
    widen: bool = True
    """Whether the functions get float64 even from a run in float32."""
    stated: Opaque | None = None
    """The space as the user stated it, where a JAX program would round it to 32 bits."""
    timeout: float | None = None
    tally: Tally | None = None
    """Counts the failures of a run inside a JAX program."""


class Statement(Protocol):
    """The parts of a `Problem` that it takes to call its functions."""

    @property
    def objective(self) -> Any: ...
    @property
    def ineq(self) -> Any: ...
    @property
    def eq(self) -> Any: ...
    @property
    def joint(self) -> bool: ...
    @property
    def args(self) -> tuple[Any, ...]: ...
    @property
    def space(self) -> Any: ...
    @property
    def black_box(self) -> BlackBox | None: ...
    @property
    def key_order(self) -> Order: ...


class Caller:
    """Calls a problem's functions, writing values on a sheet and failures on a tally."""

    def __init__(self, problem: Statement, tally: Tally) -> None:
        self._box = box = _box(problem)
        self._problem, self._tally = problem, tally
        space = problem.space if box.stated is None else box.stated.value
        self._presenter = Presenter(space, problem.key_order, box.widen)
        listed = enumerate((problem.objective, problem.ineq, problem.eq))
        functions = [(kind, function) for kind, function in listed if function is not None]
        self._functions = functions
        self._copies = range(len(functions))  # Each gets its own, which it is free to overwrite.
        self._outputs_at = functools.partial(_outputs, functions, problem.joint, problem.args)

    def evaluate(
        self,
        points: Leaves,
        sheet: Sheet,
        rows: Int[np.ndarray, " points"],
        go_on: Callable[[], bool] = lambda: True,
    ) -> None:
        """Fill these rows of the sheet. After each point, `go_on` may leave the rest undone."""
        if self._box.vectorized:
            copies = [self._presenter.batch(points) for _ in self._copies]
            if self._box.timeout is None:
                sheet.write_rows(rows, values.as_tables(KINDS, self._outputs_at(copies), len(rows)))
            else:
                self._batch_in_time(copies, sheet, rows)
            return

        def deliver(index: int, found: Row) -> bool:
            sheet.write_row(rows[index], found)
            return go_on()

        each = list(zip(*(self._presenter.each(points) for _ in self._copies), strict=True))
        if self._box.timeout is None:
            row_at = functools.partial(_row, self._outputs_at)
            executors.spread(self._box.executor, row_at, each, deliver)
        else:
            self._each_in_time(each, deliver)

    def _each_in_time(self, each: list[Any], deliver: executors.Deliver) -> None:
        def count(index: int, found: Row | Failure) -> bool:
            self._tally.add(found)
            return deliver(index, _FAILED if isinstance(found, Failure) else found)

        self._in_time(each, functools.partial(_row, self._checked), count)

    def _batch_in_time(self, copies: Any, sheet: Sheet, rows: Int[np.ndarray, " points"]) -> None:
        def deliver(_: int, outputs: Any) -> bool:
            if isinstance(outputs, Failure):
                self._tally.add(Failure(f"were in a batch that {outputs.reason}"), len(rows))
                outputs = np.full(len(rows), np.nan), None, None
            else:
                self._tally.add(outputs, len(rows))
            sheet.write_rows(rows, values.as_tables(KINDS, outputs, len(rows)))
            return True

        self._in_time([copies], self._checked, deliver)

    def _in_time(self, each: list[Any], read: Any, deliver: executors.Deliver) -> None:
        assert self._box.timeout is not None
        calls: list[Steps] = [
            [
                functools.partial(function, x, *self._problem.args)
                for (_, function), x in zip(self._functions, copies, strict=True)
            ]
            for copies in each
        ]
        timeouts.spread(self._box.executor, calls, read, deliver, self._box.timeout)

    def _checked(self, returned: list[Any]) -> Any:
        """Treat what the functions returned elsewhere as if they had been called here."""
        echoes = [(kind, lambda output: output) for kind, _ in self._functions]
        return _outputs(echoes, self._problem.joint, (), returned)


def call(
    problem: Statement,
    points: PyTree[np.ndarray],
    sizes: Sizes | None = None,
    tally: Tally | None = None,
) -> Tables:
    """Evaluate points, a row each. `sizes` are those of earlier batches, if there were any.

    Failures are warned of at once, unless they go on the tally of a run.
    """
    tally, own = tally or _box(problem).tally, Tally()
    leaves, sizes = jax.tree.leaves(points), sizes or _box(problem).sizes
    sheet = Sheet(len(leaves[0]), sizes or (1, 0, 0), settled=sizes is not None)
    Caller(problem, tally or own).evaluate(leaves, sheet, np.arange(len(leaves[0])))
    own.warn()
    fun, ineq, eq = np.split(sheet.table, np.cumsum(sheet.sizes[:2]), axis=1)
    return values.with_forms((fun, ineq, eq), next(iter(sheet.forms), None))


def call_back(
    problem: Statement, points: PyTree[Array], count: Int[Array, ""] | int, dtype: np.dtype
) -> Values:
    """Evaluate the first `count` points from inside a JAX program. The problem needs `sizes`."""
    rows = len(jax.tree.leaves(points)[0])
    sizes = _box(problem).sizes or ()
    skipped = values.skipped(sizes, rows, dtype)

    def on_host(*arguments: Any) -> Values:
        problem, points, count = jax.tree.map(lambda leaf: np.asarray(leaf)[()], arguments)
        if count == 0:
            return skipped
        found = call(_revealed(problem, problem.args), jax.tree.map(lambda x: x[:count], points))
        table = np.pad(np.hstack(found), ((0, rows - count), (0, 0)), constant_values=np.nan)
        return values.split(values.narrowed(table, dtype), sizes)

    return jax.pure_callback(on_host, skipped, problem, points, count, vmap_method="sequential")


def warning_at_end(solve: Callable[..., Any]) -> Callable[..., Any]:
    """Make a traced `solve(problem, ...)` warn of its failed evaluations once it has a result."""

    @functools.wraps(solve)
    def wrapped(problem: Any, *others: Any) -> Any:
        if (box := problem.black_box) is None or box.timeout is None:
            return solve(problem, *others)
        problem, tally = copy.copy(problem), Tally()
        problem._set(black_box=box._replace(tally=tally))
        result = solve(problem, *others)
        jax.debug.callback(lambda _: tally.warn(), result.evals)
        return result

    return wrapped


def count_outputs(problem: Statement, dtype: np.dtype, note: Any = None) -> Sizes:
    """Return the problem's `sizes`, found if need be by a call at the space's centre.

    `note` is told the forms of that call's outputs.
    """
    if (sizes := _box(problem).sizes) is not None:
        return sizes
    args = hidden(problem.args)
    if not is_traced((problem.space, args)):
        with jax.ensure_compile_time_eval():
            space = encoding.for_search(problem.space, dtype)
            lower, upper = encoding.gene_bounds(space, dtype)
            centre = encoding.decode(space, (lower + upper) / 2)
        batch = jax.tree.map(lambda leaf: np.asarray(leaf)[None], centre)
        tables = call(_revealed(problem, args), batch)
        if note is not None and (forms := values.forms_of(tables)):
            note(forms)
        return tuple(table.shape[1] for table in tables)
    if problem.joint or problem.ineq or problem.eq:
        raise ValueError(
            "With traced args or bounds, the functions cannot be called to count their outputs. "
            "Pass sizes=(objectives, inequalities, equalities) to Problem.from_numpy."
        )
    return (1, 0, 0)


def shapes(problem: Statement, dtype: np.dtype) -> Values:
    """Return the shapes of one point's values."""
    one = values.skipped(count_outputs(problem, dtype), 1, dtype)
    return jax.tree.map(lambda rows: jax.ShapeDtypeStruct(rows.shape[1:], dtype), one)


def hidden(args: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return `args` as a pytree of its JAX arrays, which carries all the rest along untouched."""
    return tuple(map(_hidden, args))


def _hidden(value: Any) -> Any:
    if isinstance(value, Opaque | jax.Array):
        return value
    if not _holds_jax_arrays(value, set()):
        return Opaque(value)
    if type(value) in _TABLES:
        value = collections.OrderedDict(value)  # Whose keys JAX does not sort.
    return jax.tree.map(_hidden, value, is_leaf=lambda node: node is not value)


def _holds_jax_arrays(value: Any, seen: set[int]) -> bool:
    if isinstance(value, str | int | float | np.ndarray) or id(value) in seen:
        return False
    if isinstance(value, jax.Array):
        return True
    if type(value) in (list, *_TABLES):  # These may hold themselves.
        seen.add(id(value))
        children = value.values() if isinstance(value, dict) else value
    else:
        leaves = jax.tree.leaves(value, is_leaf=lambda node: node is not value)
        children = [leaf for leaf in leaves if leaf is not value]
    return any(_holds_jax_arrays(child, seen) for child in children)


def _revealed(problem: Any, args: tuple[Any, ...]) -> Statement:
    fields = {"args": reveal(args), "key_order": problem.key_order}
    return types.SimpleNamespace(**vars(problem) | fields)


def _box(problem: Statement) -> BlackBox:
    assert problem.black_box is not None
    return problem.black_box


def _outputs(
    functions: list[tuple[int, Any]], joint: bool, args: tuple[Any, ...], copies: Any
) -> Any:
    outputs: list[Any] = [None, None, None]
    for (kind, function), x in zip(functions, copies, strict=True):
        outputs[kind] = function(x, *args)
        if outputs[kind] is None:
            raise TypeError(f"{KINDS[kind]} returned None. Is its `return` missing?")
    if not joint or (isinstance(outputs[0], float | np.floating) and not math.isfinite(outputs[0])):
        return outputs  # A failed simulation has nothing to say of its constraints.
    values.check_triple(outputs[0])
    return outputs[0]


def _row(outputs_at: Any, copies: Any) -> Row:
    # Read at once, since a function may return the same buffer every time.
    return values.as_rows(outputs_at(copies))
