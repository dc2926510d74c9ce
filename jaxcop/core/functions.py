"""A problem's functions as they are now: a traced program, and the arrays that it reads."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxcop.core import batches, slips
from jaxcop.core.frozen import Frozen, is_traced, reveal, static
from jaxcop.core.names import UNKNOWN, Forms, form_of
from jaxcop.core.order import Order, declared_order, in_order
from jaxcop.core.space import records
from jaxcop.core.values import KINDS, Sizes, Values, check_real, check_triple
from jaxcop.identity import code, settings
from jaxcop.identity.fingerprint import Snapshot
from jaxcop.identity.traces import Trace
from jaxcop.lowlevel import jaxprs, unstable
from jaxcop.lowlevel.linear import full_precision

USERS_CALL = "users_functions"
"""The name of the call that holds the user's functions in a run's program."""

_GROUP = 32
_TRACES_KEPT = 8
_SPREADING = ("shard_map", "sharding_constraint", "reshard")


class Source(NamedTuple):
    """What the user wrote, apart from `args`."""

    functions: tuple[Any, Any, Any]
    joint: bool
    key_order: Order
    rows: int | None = None
    """The number of points that vectorized functions take at once."""
    lists: records.Lists = ()


class Program:
    """A problem's functions, traced once. Equal programs share what was compiled.

    Attributes:
        trace: What they compute from their data.
        rows: The number of points in each call if they are vectorized, or else `None`.
        values: The shapes of one point's values.
        captures_tracers: Whether it holds values that the caller is tracing.
        spreads: Whether they spread their work over a mesh of devices.
        typed_mesh: The mesh that the types of their values name, which may be empty.
        mesh: The mesh of several devices that vectorized functions use, or else `None`.
        has_rules: Whether they may have rules of their own for derivatives or batching.
        forms: How they lay out their values. Programs that differ only in this are equal.
    """

    forms: Forms = UNKNOWN

    def __init__(
        self, jaxpr: Any, start: int, direct: Callable[..., Any] | None, rows: int | None = None
    ) -> None:
        self._inputs = list(map(jaxprs.blank, jaxpr.jaxpr.invars))
        self._start, self._direct, self.rows = start, direct, rows
        evaluate = direct or jaxprs.as_function(jaxpr)

        def call(*inputs: Any) -> Values:
            return Values(*evaluate(*inputs))

        call.__name__ = call.__qualname__ = USERS_CALL
        self._call = jax.jit(call)
        self.values = Values._make(map(jaxprs.blank, jaxpr.jaxpr.outvars))
        self.typed_mesh = max(
            (each.sharding.mesh for each in jaxpr.out_avals), key=lambda mesh: mesh.size
        )
        if rows:
            self.values = jax.eval_shape(batches.first_row, self.values)
        self.mesh = batches.mesh_of(jaxpr) if rows else None
        self.captures_tracers = is_traced(jaxpr.consts)
        self.spreads = jaxprs.may_hold(jaxpr, _SPREADING, compound=False)
        self.has_rules = jaxprs.may_hold(jaxpr, "custom_")
        rules = self._with_rules() if self.has_rules else []
        self.trace = Trace(jaxprs.expanded(jaxpr), *rules)

    def __eq__(self, other: Any) -> bool:
        alike = isinstance(other, Program) and self._direct is other._direct
        return alike and self.rows == other.rows and self.trace == other.trace

    def __hash__(self) -> int:
        return hash(self.trace)

    def evaluate(self, data: Sequence[Any], x: PyTree[Array], key: Array | None) -> Values:
        """Return the values at one point."""
        if self.rows:
            batch = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], x)
            return batches.first_row(self.evaluate_rows(data, batch, key))
        return self._called(data, x, key)

    def evaluate_rows(self, data: Sequence[Any], x: PyTree[Array], key: Array | None) -> Values:
        """Return the values of vectorized functions at any number of points."""
        assert self.rows
        whole = functools.partial(batches.replicated, self.mesh)
        return batches.in_batches(lambda x: whole(self._called(data, whole(x), key)), x, self.rows)

    def _called(self, data: Sequence[Any], x: PyTree[Array], key: Array | None) -> Values:
        kinds = zip(jax.tree.leaves((x, key)), self._inputs[self._start :], strict=True)
        return self._call(*data, *(jnp.asarray(leaf, kind.dtype) for leaf, kind in kinds))

    def _fingerprint_(self) -> tuple[Any, ...]:
        # Only the lowered text shows what a primitive from outside JAX does.
        lowered = self._call.lower(*self._inputs).as_text()
        return self.trace.digest, lowered, self.trace.objects, self._direct

    def _with_rules(self) -> list[Any]:
        """Return traces that show the user's own rules for derivatives and batching."""

        def applied(transform: Callable[..., Any], kind: Any, *inputs: Any) -> Any:
            def of(x: dict[int, Any]) -> Array:
                found = self._call(*(x.get(i, each) for i, each in enumerate(inputs)))
                return jnp.column_stack(found) if self.rows else jnp.hstack(found)

            places = range(self._start, len(inputs))
            return transform(
                of, {i: inputs[i] for i in places if jnp.issubdtype(inputs[i].dtype, kind)}
            )

        def backward(function: Any, x: Any) -> Any:
            value, pull = jax.vjp(function, x)
            return pull(value)

        found = []
        for transform, kind in (
            (lambda f, x: jax.jvp(f, (x,), (x,)), jnp.floating),
            (backward, jnp.floating),
            (lambda f, x: jax.vmap(f)(jax.tree.map(lambda a: jnp.stack([a, a]), x)), jnp.number),
        ):
            try:
                found.append(
                    jaxprs.trace(functools.partial(applied, transform, kind), *self._inputs)[0]
                )
            except Exception:  # Such as a missing derivative, which a run may never ask for.
                found.append(None)
        return found


class Functions(Frozen):
    """A program with its data: the arrays that the functions close over, then those in `args`."""

    program: Program = static()
    data: list[Any]
    n_closed: int = static()
    noisy: bool = static()

    @property
    def sizes(self) -> Sizes:
        """The numbers of objectives, inequalities and equalities."""
        return tuple(each.size for each in self.program.values)

    def __call__(self, x: PyTree[Array], key: Array | None = None) -> Values:
        """Evaluate one point."""
        return self.program.evaluate(self.data, x, key if self.noisy else None)


Traces = dict[Any, tuple[Snapshot, Program, list[Any]]]
"""For each type of point and data, a program with its constants and what it was traced from."""


@full_precision()
def traced(
    source: Source, args: Any, like: tuple[Any, Any], dtype: np.dtype, known: Traces
) -> Functions:
    """Return the `Functions` for a point and a key `like` these. Trace them unless `known`."""
    leaves, layout = jax.tree.flatten(args)
    numbers = {place: leaf for place, leaf in enumerate(leaves) if is_numeric(leaf)}
    slips.check_args_fit(numbers.values())
    others = [None if place in numbers else leaf for place, leaf in enumerate(leaves)]
    if source.rows:
        like = batches.like_rows(like[0], source.rows), like[1]
    point, point_layout = jax.tree.flatten(like)
    order = declared_order(args)
    types = tuple(map(jax.typeof, (*numbers.values(), *point)))
    key = (layout, order, point_layout, types, dtype, settings.current())
    read = (source, others, *code.static_parts((layout, point_layout)))
    entry = known.get(key)
    if entry is None or entry[0] != Snapshot(read):
        places, version = list(numbers), object()
        forms: list[Any] = []

        def values(*inputs: Any) -> Values:
            given = dict(zip(places, inputs, strict=False))
            args = jax.tree.unflatten(layout, [given.get(i, leaf) for i, leaf in enumerate(others)])
            x, noise = jax.tree.unflatten(point_layout, inputs[len(places) :])
            x = records.filled(x, source.lists, dtype)
            args = (*jax.tree.leaves(noise), *in_order(args, order))
            # Without a version, JAX would reuse its traces of helpers and loops.
            with code.version(version), batches.explained(source.rows):
                return _values(source, in_order(reveal(x), source.key_order), args, dtype, forms)

        if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
            Snapshot(read, visit=jaxprs.renew_narrow_copy)
        inputs = [*numbers.values(), *point]
        program, constants = _program(values, inputs, len(numbers), source.rows)
        program.forms = forms[0], forms[1], forms[2]
        # Taken afterwards, so that a function which counts its calls does not look edited.
        entry = Snapshot(read), program, constants
        if len(known) >= _TRACES_KEPT:
            known.clear()
        if not is_traced(constants) and not program.captures_tracers:
            known[key] = entry
    _, program, constants = entry
    data = [*constants, *map(jaxprs.own_copy, numbers.values())]
    return Functions(program=program, data=data, n_closed=len(constants), noisy=like[1] is not None)


def _program(
    values: Any, inputs: list[Any], start: int, rows: int | None
) -> tuple[Program, list[Any]]:
    jaxpr = jax.make_jaxpr(values)(*inputs)
    slips.check_indices(jaxpr)
    if unstable.jaxprs and not jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        jaxpr, constants = jaxprs.lifted(jaxpr)
        return Program(jaxpr, len(constants) + start, None, rows), constants
    return Program(jaxpr, start, values, rows), []


def is_numeric(leaf: Any) -> bool:
    """Whether `jit` can take a leaf as an argument."""
    is_numpy = isinstance(leaf, np.ndarray | np.generic) and leaf.dtype.kind in "biufc"
    return is_numpy or isinstance(leaf, jax.Array | int | float | complex)


def _values(
    source: Source, x: PyTree[Array], args: tuple[Any, ...], dtype: np.dtype, forms: list[Any]
) -> Values:
    if source.joint:
        outputs = _call("fn", source.functions[0], x, args)
        check_triple(outputs)
    else:
        labelled = zip(("objective", "ineq", "eq"), source.functions, strict=True)
        outputs = [[] if fn is None else _call(label, fn, x, args) for label, fn in labelled]
    if source.rows:
        tables = zip(KINDS, outputs, strict=True)
        fun, ineq, eq = (batches.table(*each, source.rows, dtype) for each in tables)
    else:
        fun, ineq, eq = (_flatten(output, dtype) for output in outputs)
    forms[:] = (form_of(output, axes=int(bool(source.rows))) for output in outputs)
    if fun.size == 0:
        raise ValueError("objective returned no value. Return a scalar, or a list of them.")
    return Values((fun[:, 0] if source.rows else fun[0]) if fun.shape[-1] == 1 else fun, ineq, eq)


def _call(label: str, function: Callable[..., Any], x: PyTree[Array], args: tuple[Any, ...]) -> Any:
    try:
        output = function(x, *args)
    except (TypeError, jax.errors.JAXIndexError) as error:
        untraceable = isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError)
        if not untraceable and "JAX arrays are immutable" not in str(error):
            raise
        raise TypeError(
            f"JAX cannot trace {label}: {str(error).splitlines()[0]}\nWrite it with jax.numpy, "
            "and jnp.where in place of `if`, or state the problem with Problem.from_numpy."
            + (" Numbers in args are traced too: close over those that are sizes." if args else "")
        ) from error
    if output is None:
        raise TypeError(f"{label} returned None. Is its `return` missing?")
    return output


def _flatten(output: Any, dtype: np.dtype) -> Float[Array, " size"]:
    leaves = [jnp.asarray(leaf) for leaf in jax.tree.leaves(output)]
    for leaf in leaves:
        check_real(leaf.dtype)
    parts = [leaf.astype(dtype).ravel() for leaf in leaves]
    if len(parts) > 2 * _GROUP and all(len(part) == 1 for part in parts):
        parts = [_pack(parts[start : start + _GROUP]) for start in range(0, len(parts), _GROUP)]
    return jnp.concatenate(parts) if parts else jnp.zeros(0, dtype)


def _pack(scalars: list[Float[Array, "1"]]) -> Float[Array, " size"]:
    """Join scalars in a way that XLA compiles as one kernel. A concatenation makes one each."""
    places = np.arange(len(scalars), dtype=np.int32)
    return jax.lax.select_n(places, *(jnp.broadcast_to(each, places.shape) for each in scalars))
