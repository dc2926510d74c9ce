"""Built-in benchmark problems, each with a best known value or a reference front."""

import inspect

from jaxcop.core.problem import Problem
from jaxcop.errors import unknown_name
from jaxcop.problems import cec2006, cf, classic, ctp, dtlz, engineering, zdt

__all__ = ["get", "names", "suites"]

_CONSTRAINED_FRONTS = classic.SUITE | ctp.SUITE | cf.SUITE
_MULTIOBJECTIVE = zdt.SUITE | dtlz.SUITE | _CONSTRAINED_FRONTS
_BUILDERS = cec2006.SUITE | engineering.SUITE | _MULTIOBJECTIVE
_SUITES = {
    "cec2006": [*cec2006.SUITE],
    "cec2006_solvable": [name for name in cec2006.SUITE if name not in ("g20", "g22")],
    "engineering": [*engineering.SUITE],
    "zdt": [*zdt.SUITE],
    "dtlz": [*dtlz.SUITE],
    "ctp": [*ctp.SUITE],
    "cf": [*cf.SUITE],
    "constrained_fronts": [*_CONSTRAINED_FRONTS],
    "multiobjective": [*_MULTIOBJECTIVE],
}


def get(name: str, **size: int) -> Problem:
    """Return a built-in problem.

    Args:
        name: One of `names()`, in any case.
        **size: `n_variables` for the ZDT, DTLZ and CF problems, and `n_objectives` for DTLZ.

    Raises:
        ValueError: If the name is unknown, or the problem does not come in that size.
    """
    key = str(name).lower()
    if key not in _BUILDERS:
        raise unknown_name("problem", name, _BUILDERS)
    build = _BUILDERS[key]
    accepted = inspect.signature(build).parameters
    for option in size:
        if option not in accepted:
            cure = f"It takes {' and '.join(accepted)}." if accepted else "Its size is fixed."
            raise ValueError(f"Problem {key} has no option {option!r}. {cure}")
    return build(**size)


def names(suite: str | None = None) -> list[str]:
    """Return the names of all built-in problems, or of those in one of `suites()`."""
    if suite is None:
        return list(_BUILDERS)
    key = str(suite).lower()
    if key not in _SUITES:
        raise unknown_name("suite", suite, _SUITES)
    return list(_SUITES[key])


def suites() -> list[str]:
    """Return the names of the groups of problems that `names` accepts."""
    return list(_SUITES)
