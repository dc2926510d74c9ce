"""The digests that name a study's rows, so that they are kept exactly as long as they hold."""

import functools
import importlib.metadata
import sys
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcop.core.problem import Problem, functions_of
from jaxcop.core.tracing import with_traced_functions
from jaxcop.identity import code
from jaxcop.identity.fingerprint import Fingerprint, fingerprint
from jaxcop.identity.traces import Trace
from jaxcop.lowlevel import jaxprs
from jaxcop.search import loop
from jaxcop.search.job import Job

_UNVERSIONED = {"jax", "jaxcop", "jaxlib", "numpy", *sys.stdlib_module_names}


class Identified(NamedTuple):
    """What a problem or a solver computes."""

    found: Fingerprint
    lasting: str
    """The part that no upgrade of JAX changes. A problem's values must then vouch for the rest."""


def digest(*values: Any) -> str:
    """Return 16 hexadecimal digits that are the same in every process."""
    return fingerprint(values).digest


def versions(libraries: Iterable[str]) -> dict[str, str]:
    """Return the versions of the packages that may decide what a Python function computes."""
    return {name: _version(name) for name in libraries if name not in _UNVERSIONED}


def of_problem(problem: Problem, dtype: np.dtype) -> Identified:
    """Return what a problem computes, and from which data."""
    if problem.black_box is not None:
        names = ("objective", "ineq", "eq", "args", "space")
        form = (problem.joint, problem.black_box.vectorized, float(problem.eq_tol))
        limit = [] if problem.black_box.timeout is None else [problem.black_box.timeout]
        found = of_python({name: getattr(problem, name) for name in names}, form, *limit)
        return Identified(found, found.digest)
    functions = functions_of(problem.anonymous(dtype))
    found = functions.program.trace.fingerprint(functions.data[: functions.n_closed])
    stated = (problem.space, problem.eq_tol, problem.noisy, functions.data[functions.n_closed :])
    lasting = digest(stated, versions(found.libraries), functions.program.trace.objects)
    return Identified(found._replace(digest=digest(found.digest, lasting)), lasting)


def of_python(parts: Mapping[str, Any], *others: Any) -> Fingerprint:
    """Return the fingerprint of code that cannot be traced, with the versions of what it calls."""
    found = [fingerprint(part, name) for name, part in parts.items()]
    libraries = tuple(sorted({name for each in found for name in each.libraries}))
    return Fingerprint(
        digest([each.digest for each in found], versions(libraries), *others),
        tuple(place for each in found for place in each.unknown),
        libraries,
    )


class Tracer:
    """Traces each solver once for each shape of problem.

    Args:
        remembered: The `memory` of an earlier sweep.

    Attributes:
        memory: The traces of built-in solvers, by the code and shapes that they came from.
            While these stand, tracing again would only cost time.
    """

    def __init__(self, remembered: Mapping[str, str]) -> None:
        self.memory: dict[str, str] = {}
        self._remembered = remembered
        self._found: dict[Hashable, Fingerprint] = {}

    def of_solver(self, job: Job, sizes: tuple[int, ...], settings: Any) -> Identified:
        """Return what a job computes for functions with these numbers of outputs."""
        leaves, layout = jax.tree.flatten(job)
        types = [(np.shape(leaf), str(jnp.result_type(leaf))) for leaf in leaves]
        fixed = (list(code.static_parts(layout)), types, sizes, settings)
        foreign = code.foreign(job.solver)
        origin = digest(fixed, foreign, code.edition())
        label = digest(origin, jax.__version__, np.__version__)
        if not foreign and label in self._remembered:
            self._found[label, layout] = Fingerprint(self._remembered[label], (), ())
        elif (label, layout) not in self._found:
            with code.version(object() if foreign else None):
                self._found[label, layout] = _traced(job, sizes)
        found = self._found[label, layout]
        if not foreign:
            self.memory[label] = found.digest
        numbers = (versions(found.libraries), leaves)
        found = found._replace(digest=digest(found.digest, numbers))
        return Identified(found, digest(origin, numbers))


def _traced(job: Job, sizes: tuple[int, ...]) -> Fingerprint:
    """Trace a run on functions that compute nothing, since they have a digest of their own."""
    zeros = Problem.from_function(
        lambda *_: tuple(map(jnp.zeros, sizes)), job.space, noisy=job.noisy
    )
    problem = with_traced_functions(zeros, job.dtype)
    program, _ = jaxprs.trace(functools.partial(loop.solve), problem, job, np.zeros(2, np.uint32))
    return Trace(program).fingerprint()


@functools.cache
def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:  # It is installed under another name.
        names = importlib.metadata.packages_distributions().get(package, ())
        return " ".join(map(importlib.metadata.version, sorted(set(names))))
