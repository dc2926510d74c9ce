"""Reading and editing jaxprs, the programs that JAX makes by tracing."""

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxcop.lowlevel import unstable

Program = Any
"""A `Jaxpr`, or a `ClosedJaxpr` with its constants. Later versions of JAX have one class."""
Equation = Any

CALLBACKS = ("pure_callback", "io_callback")
"""The operations whose values come from Python."""

# The operations by which `jax.numpy` builds an index from plain numbers.
_INDEXING: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "lt": np.less,
    **dict.fromkeys(["convert_element_type", "reshape", "squeeze"], np.asarray),
    "select_n": lambda which, *cases: np.choose(which, cases),
}


def as_function(program: Program, constants: Sequence[Any] | None = None) -> Callable[..., Any]:
    """Return a function from a closed program's inputs to its outputs, or give it `constants`."""
    return unstable.jaxprs.jaxpr_as_fun(
        program if constants is None else closed(program, constants)
    )


def closed(program: Program, constants: Sequence[Any] = ()) -> Program:
    """Return a program with these constants."""
    return unstable.jaxprs.ClosedJaxpr(body(program), list(constants))


def is_literal(atom: Any) -> bool:
    """Whether an equation's input is a number, and not a variable."""
    return hasattr(atom, "val")


def trace(function: Callable[..., Any], *arguments: Any) -> tuple[Program, Any]:
    """Return the program of `function` from leaves to leaves, and the structure of its result."""
    program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    return expanded(program), jax.tree.structure(shapes)


def trace_like(function: Callable[..., Any], variables: Sequence[Any]) -> Program:
    """Return the program of `function` for arguments of the same types as these variables."""
    # Without 64-bit mode, a user's function may still have turned it on for a block.
    is_wide = not all(_is_canonical(each.aval.dtype) for each in variables)
    with jax.enable_x64(True) if is_wide else contextlib.nullcontext():
        return trace(function, *map(blank, variables))[0]


def expanded(program: Program) -> Program:
    """Return a closed program with compound operations, such as `searchsorted`, spelled out."""
    if not (unstable.jaxprs and _is_compound(program)):
        return program
    return jax.jit(as_function(program)).trace(*map(blank, program.jaxpr.invars)).lojax.jaxpr


def blank(variable: Any) -> jax.ShapeDtypeStruct:
    """Return a stand-in for a variable, to trace with."""
    kind = variable.aval
    return jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type)


def body(program: Program) -> Any:
    """Return a program without its constants."""
    return getattr(program, "jaxpr", program)


def nested(value: Any) -> list[Program]:
    """Return the programs in one parameter of an equation."""
    values = value if isinstance(value, tuple) else (value,)
    return [each for each in values if hasattr(each, "eqns")]


def inner(equation: Equation) -> list[Program]:
    """Return the programs inside an equation that a CPU may execute."""
    if platforms := equation.params.get("branches_platforms"):
        taken = next(i for i, names in enumerate(platforms) if names is None or "cpu" in names)
        return [equation.params["branches"][taken]]
    return [program for value in equation.params.values() for program in nested(value)]


def walk(equations: Sequence[Equation], seen: set[int] | None = None) -> Iterator[Equation]:
    """Yield these equations and those inside them. A program used twice is visited once."""
    seen = set() if seen is None else seen
    for equation in equations:
        yield equation
        for program in map(body, inner(equation)):
            if id(program) not in seen:
                seen.add(id(program))
                yield from walk(program.eqns, seen)


def may_hold(program: Program, kinds: str | tuple[str, ...], compound: bool = True) -> bool:
    """Whether an operation's name starts with one of `kinds`. A `compound` one may hide any."""
    names = (equation.primitive.name for equation in walk(program.eqns))
    return (compound and _is_compound(program)) or any(name.startswith(kinds) for name in names)


def _is_canonical(dtype: Any) -> bool:
    return not isinstance(dtype, np.dtype) or jax.dtypes.canonicalize_dtype(dtype) == dtype


def _is_compound(program: Program) -> bool:
    return getattr(program, "is_high", False)


def line_of(equation: Equation) -> str:
    """Return the nearest line of source outside JAX, or nothing if that is unknown."""
    text = unstable.sources.summarize(equation.source_info) if unstable.sources else ""
    return line[0] if (line := re.match(r".*?:\d+", text)) else ""


def locate(
    equations: Sequence[Equation], label: Callable[[Equation], str | None], around: str = ""
) -> Iterator[tuple[str, str]]:
    """Yield each label that an equation has, with the nearest line of source outside JAX."""
    for equation in equations:
        if any(map(label, walk([equation]))):
            place = line_of(equation) or around
            if name := label(equation):
                yield name, place
            else:
                for program in inner(equation):
                    yield from locate(body(program).eqns, label, place)


def with_equations(program: Program, equations: list[Equation]) -> Program:
    """Return `program` with other equations, which must define the same variables."""
    old = body(program)
    if len(equations) == len(old.eqns) and all(map(lambda a, b: a is b, equations, old.eqns)):
        return program
    new = old.replace(eqns=equations)
    return new if old is program else closed(new, program.consts)


def with_inner(equation: Equation, edit: Callable[[Program], Program]) -> Equation:
    """Return an equation with `edit` applied to each of its `inner` programs."""
    edits = {id(old): new for old in inner(equation) if (new := edit(old)) is not old}
    if not edits:
        return equation

    def edited(value: Any) -> Any:
        return tuple(map(edited, value)) if type(value) is tuple else edits.get(id(value), value)

    return equation.replace(params={name: edited(v) for name, v in equation.params.items()})


def call(program: Program, like: Equation, inputs: Sequence[Any], outputs: Sequence[Any]) -> Any:
    """Return an equation that calls a closed program, at the place in the source of `like`."""
    return like.replace(
        primitive=unstable.jaxprs.closed_call_p,
        params={"call_jaxpr": program},
        invars=list(inputs),
        outvars=list(outputs),
    )


def lifted(program: Program) -> tuple[Program, list[Any]]:
    """Return a closed program that takes its arrays as leading arguments, and those arrays.

    That includes the arrays of the `jit` functions that it calls, except in loops and branches.
    Where a scatter writes stays fixed, since such a scatter compiles to far quicker code.
    """
    old, equations = body(program), []
    constants = dict(zip(old.constvars, program.consts, strict=True))
    for equation in old.eqns:
        if equation.primitive.name == "jit":
            callee, own = lifted(equation.params["jaxpr"])
            if own:
                variables = body(callee).invars
                (new,) = trace_like(jax.jit(as_function(callee)), variables).eqns
                if len(new.outvars) == len(equation.outvars):  # JAX drops what only passes through.
                    # New variables, since the same function may be called again.
                    fresh = body(trace_like(lambda *_: (), variables[: len(own)])).invars
                    constants |= zip(fresh, own, strict=True)
                    inputs = [*fresh, *equation.invars]
                    equation = equation.replace(params=new.params, invars=inputs)
        equations.append(equation)
    places = _scatter_places(old)
    data = {
        variable: value
        for variable, value in constants.items()
        if unstable.is_tracer(value) or (_is_array(variable) and variable not in places)
    }
    if not data:
        return program, []
    fixed = {variable: value for variable, value in constants.items() if variable not in data}
    more = {"consts": list(fixed.values())} if hasattr(old, "consts") else {}
    new = old.replace(constvars=list(fixed), invars=[*data, *old.invars], eqns=equations, **more)
    return closed(new, list(fixed.values())), list(map(own_copy, data.values()))


def own_copy(value: Any) -> Any:
    """Return data in the run's precision, in an array that `renew_narrow_copy` need not reach."""
    if not isinstance(value, np.ndarray) or jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        return value
    return np.asarray(value, jax.dtypes.canonicalize_dtype(value.dtype))


def renew_narrow_copy(array: np.ndarray) -> None:
    """Bring JAX's 32-bit copy of an array up to date.

    For as long as any trace holds that copy, JAX hands it to new traces, even after an edit.
    """
    if array.dtype.kind in "iufc" and array.ndim and not _is_canonical(array.dtype):
        for copy in jax.make_jaxpr(lambda: array)().consts:
            if isinstance(copy, np.ndarray) and copy.flags.writeable:
                np.copyto(np.asarray(copy), array, casting="unsafe")


def _is_array(variable: Any) -> bool:
    """Whether a variable can be an argument. A 64-bit one would be narrowed outside that mode."""
    return not hasattr(variable.aval, "inner_aval") and _is_canonical(variable.aval.dtype)


def _scatter_places(program: Program) -> set[Any]:
    """Return the variables from which plain indexing makes the indices of scatters."""
    found: set[Any] = set()
    for equation in reversed(program.eqns):
        if equation.primitive.name.startswith("scatter"):
            found.update(each for each in equation.invars[1:2] if not is_literal(each))
        elif found.intersection(equation.outvars) and _indexing(equation):
            found.update(each for each in equation.invars if not is_literal(each))
    return found


def known_indices(
    program: Program, inputs: Sequence[np.ndarray | None] = ()
) -> Callable[[Any], np.ndarray | None]:
    """Return a function from a variable to its whole numbers, if they are fixed while compiling."""
    own = body(program)
    given = dict(zip(own.constvars, getattr(program, "consts", ()), strict=False))
    given |= zip(own.invars, inputs, strict=False)
    makers = {output: equation for equation in own.eqns for output in equation.outvars}

    def known(atom: Any, depth: int = 12) -> np.ndarray | None:
        if getattr(atom.aval.dtype, "kind", "") not in ("b", "i", "u") or not depth:
            return None
        if is_literal(atom) or atom in given:
            value = atom.val if is_literal(atom) else given[atom]
            return None if value is None or unstable.is_tracer(value) else np.asarray(value)
        if atom not in makers or (operation := _indexing(makers[atom])) is None:
            return None
        parts = []
        for each in makers[atom].invars:
            if (part := known(each, depth - 1)) is None:
                return None
            parts.append(part)
        return np.resize(operation(*parts), atom.aval.shape).astype(atom.aval.dtype)

    return known


def _indexing(equation: Equation) -> Callable[..., Any] | None:
    name, settings, shape = equation.primitive.name, equation.params, equation.outvars[0].aval.shape
    if name == "concatenate":
        return lambda *parts: np.concatenate(parts, settings["dimension"])
    if name == "iota":
        return lambda: np.indices(shape, sparse=True)[settings["dimension"]] + np.zeros(shape, int)
    if name == "broadcast_in_dim":
        new = tuple(set(range(len(shape))) - set(settings["broadcast_dimensions"]))
        return lambda part: np.broadcast_to(np.expand_dims(part, new), shape)
    return None if settings.get("dimensions") and name == "reshape" else _INDEXING.get(name)
