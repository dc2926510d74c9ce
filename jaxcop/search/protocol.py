"""Telling a solver's author how the solver breaks the protocol, where JAX would not say."""

import contextlib
import dataclasses
import re
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Key

from jaxcop.core.frozen import Frozen
from jaxcop.kernels import random
from jaxcop.search.population import Population
from jaxcop.search.solver import Proposal, Solver, Task

_NEEDS_A_VALUE = re.compile("[Tt]race[rd]|concrete|static|integer or boolean type")


def is_built_in(part: Frozen) -> bool:
    """Whether a solver is made of jaxcop's own classes alone."""
    inner = [each for each in vars(part).values() if isinstance(each, Frozen)]
    return type(part).__module__.startswith("jaxcop.") and all(map(is_built_in, inner))


def may_differentiate(solver: Solver) -> bool:
    """Whether a solver might ask for a Jacobian, as far as that shows without tracing it."""
    if type(solver).tell_jacobian is Solver.tell_jacobian:
        return False
    return not is_built_in(solver) or getattr(solver, "derivatives", True)


def check_instance(solver: Any) -> None:
    """Raise unless `solver` is a solver whose settings will all reach its methods."""
    if isinstance(solver, type) and issubclass(solver, Solver):
        raise TypeError(f"solver must be a solver, not its class: write {solver.__name__}().")
    if not isinstance(solver, Solver):
        raise TypeError(
            f"solver must be a solver such as jaxcop.solvers.MDEDP(), or its name, not {solver!r}."
        )
    cls, fields = type(solver), [field.name for field in dataclasses.fields(solver)]
    for name in fields:
        if not hasattr(solver, name):
            raise TypeError(f"The __init__ of {cls.__name__} does not set {name}. Remove __init__.")
    for name in vars(solver).keys() - fields:
        # The class's value would silently stand in for this one.
        if hasattr(cls, name) and not hasattr(getattr(cls, name), "__get__"):
            raise TypeError(_undeclared(solver, name))


def sample(solver: Solver, key: Key[Array, ""], task: Task) -> Float[Array, "first dim"]:
    """Return the solver's first batch."""
    with _explained(solver, "sample"):
        x = solver.sample(key, task)
    _check_rows(solver, "sample must return", x, task)
    return x


def record(solver: Solver, task: Task, state: Any) -> dict[str, Array]:
    """Return the solver's own quantities. A setting of that name is not the method."""
    if "record" in vars(solver):
        return {}
    with _explained(solver, "record"):
        found = solver.record(task, state)
    if not isinstance(found, dict) or not all(isinstance(name, str) for name in found):
        raise TypeError(
            f"{type(solver).__name__}.record must return a dict from names to numbers or arrays, "
            f"not {_described(found)}."
        )
    return {name: jnp.asarray(value, task.dtype) for name, value in found.items()}


def check_generation(solver: Solver, task: Task, first: Population) -> None:
    """Trace a user's solver from its first batch through one generation. Nothing is computed."""
    if not is_built_in(solver):
        jax.eval_shape(lambda: _one_generation(solver, task, first))


def is_blank(solver: Solver, proposal: Proposal) -> Bool[Array, ""] | bool:
    """Whether a user's solver proposes nothing but NaN, which the driver would clip unnoticed."""
    return False if is_built_in(solver) else jnp.isnan(proposal.x).all()


def warn_of_blanks(solver: Solver, blank: Bool[np.ndarray, "*runs"]) -> None:
    """Warn if any of these finished runs ended on a blank proposal."""
    if np.any(blank):
        warnings.warn(blank_message(type(solver).__name__, int(np.sum(blank))), stacklevel=4)


def blank_message(solver: str, runs: int) -> str:
    """Return what to tell a user whose solver proposed nothing but NaN in some runs."""
    return (
        f"{solver} proposed nothing but NaN, which ended {runs:,} of its runs early. Failed and "
        "skipped rows have infinite `fun` and `violation`: keep them out of sums with "
        "`batch.defined`, and look for a division by zero."
    )


def _one_generation(solver: Solver, task: Task, first: Population) -> None:
    name, key = type(solver).__name__, random.as_key(np.zeros(2, np.uint32))
    with _explained(solver, "init"):
        before = solver.init(key, task, first)
    with _explained(solver, "ask", before):
        answer = solver.ask(key, task, before)
    if type(answer) not in (tuple, list) or len(answer) != 2:
        raise TypeError(
            f"{name}.ask must return a Proposal and the state, as in `return Proposal(x), state`, "
            f"but it returns {_described(answer)}."
        )
    proposal, state = answer
    if not isinstance(proposal, Proposal):
        raise TypeError(
            f"{name}.ask must return a Proposal first, as in `return Proposal(x), state`, "
            f"but it returns {_described(proposal)} there."
        )
    _check_rows(solver, "ask must propose", proposal.x, task)
    batch = jax.tree.map(lambda f: jnp.zeros((len(proposal.x), *f.shape[1:]), f.dtype), first)
    if proposal.differentiate is not None:
        jacobian = jnp.zeros((1 + first.constraints.shape[1], task.dim), task.dtype)
        with _explained(solver, "tell_jacobian"):
            state = solver.tell_jacobian(task, state, jacobian)
    with _explained(solver, "tell"):
        after = solver.tell(key, task, state, batch)
    _check_same_layout(name, before, after)
    with _explained(solver, "converged"):
        solver.converged(task, after)
    if solver.multi_objective:
        with _explained(solver, "front"):
            front = solver.front(after)
        if not isinstance(front, Population):
            raise TypeError(f"{name}.front must return a Population, not {_described(front)}.")


def _check_rows(solver: Solver, duty: str, x: Any, task: Task) -> None:
    if getattr(x, "shape", ())[1:] != (task.dim,) or len(x) == 0:
        raise TypeError(
            f"{type(solver).__name__}.{duty} an array with a row per point, so of shape "
            f"(points, {task.dim}), but it gives {_described(x)}."
        )


def _check_same_layout(name: str, before: Any, after: Any) -> None:
    if (before is None) != (after is None):
        method = "init" if before is None else "tell"
        raise TypeError(f"{name}.{method} must return the state, but it returns None.")
    old, new = (
        {"state" + jax.tree_util.keystr(path): leaf for path, leaf in jax.tree.leaves_with_path(s)}
        for s in (before, after)
    )
    rule = f"The state of {name} must keep its layout, shapes and dtypes, but"
    if len({jax.tree.structure(before), jax.tree.structure(after)}) > 1:
        changed = sorted(old.keys() ^ new.keys())
        bare = any(place.endswith(".ineq") for place in changed)
        raise TypeError(
            f"{rule} init returns {_described(before)} and tell {_described(after)}"
            + (f", and only one of them has {', '.join(changed[:4])}." if changed else ".")
            + " Call `bare` in both or in neither." * bare
        )
    for place, leaf in old.items():
        if not isinstance(leaf, jax.Array | np.ndarray | np.generic | int | float):
            raise TypeError(f"The state of {name} may hold only arrays, but {place} is {leaf!r}.")
        was, now = jax.typeof(leaf), jax.typeof(new[place])
        if was.shape != now.shape or (was.dtype != now.dtype and not was.weak_type):
            raise TypeError(
                f"{rule} {place} is {_described(leaf)} after init and {_described(new[place])} "
                "after tell."
            )


@contextlib.contextmanager
def _explained(solver: Solver, method: str, state: Any = ()) -> Iterator[None]:
    """Name the likely cause of an error in one of the solver's methods."""
    name = type(solver).__name__
    try:
        yield
    except (AttributeError, TypeError, IndexError, ValueError) as error:
        if state is None and "NoneType" in str(error):
            raise TypeError(f"{name}.init must return the state, but it returns None.") from error
        if isinstance(error, AttributeError) and error.obj is solver:
            raise AttributeError(_undeclared(solver, error.name or "")) from error
        if is_built_in(solver) or not _NEEDS_A_VALUE.search(str(error)):
            raise
        cure = "Use jnp.where in place of `if`, and jax.numpy in place of NumPy."
        if sizes := _traced_sizes(solver):
            cure = (
                f"Settings are traced as floats, so if {' or '.join(sizes)} is a size or a "
                f"switch, declare it as in `{sizes[0]}: int = static(default=...)`."
            )
        first_line = str(error).splitlines()[0]
        raise TypeError(f"JAX cannot trace {name}.{method}: {first_line}\n{cure}") from error


def _traced_sizes(solver: Solver) -> list[str]:
    return [
        field.name
        for field in dataclasses.fields(solver)
        if "static" not in field.metadata
        and (field.type in (int, bool, "int", "bool") or isinstance(field.default, int))
    ]


def _undeclared(solver: Solver, name: str) -> str:
    return (
        f"{type(solver).__name__} has no field {name}. Only fields reach a solver's methods, not "
        f"what an __init__ sets: declare it in the class, as in `{name}: float = 0.5`."
    )


def _described(value: Any) -> str:
    if hasattr(value, "shape") and hasattr(value, "dtype"):
        return f"an array of shape {value.shape} and dtype {value.dtype}"
    if type(value) in (tuple, list):
        return f"{len(value)} values"
    return "None" if value is None else f"one {type(value).__name__}"
