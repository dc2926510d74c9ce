"""The solvers, and the protocol for writing another."""

import re
import unicodedata
from typing import Any

from jaxcop.core.frozen import static
from jaxcop.errors import unknown_name
from jaxcop.search.loading import load_solver
from jaxcop.search.population import Population
from jaxcop.search.solver import Proposal, Solver, Task
from jaxcop.solvers.atmes import ATMES
from jaxcop.solvers.auto import Auto
from jaxcop.solvers.autofront import AutoFront
from jaxcop.solvers.ccmo import CCMO
from jaxcop.solvers.cmboa import CMBOA
from jaxcop.solvers.de import DE
from jaxcop.solvers.democ import DEMOC
from jaxcop.solvers.epsilon_mages import EpsilonMAgES
from jaxcop.solvers.gaussian import CMAES, OpenES, SepCMAES
from jaxcop.solvers.handlers import (
    ASFPreference,
    ConstraintHandler,
    EpsilonLevel,
    FeasibilityRules,
    OraclePenalty,
    StochasticRanking,
)
from jaxcop.solvers.isres import ISRES
from jaxcop.solvers.lshade import LSHADE
from jaxcop.solvers.mdedp import MDEDP
from jaxcop.solvers.mocode import MOCoDE
from jaxcop.solvers.modesa import MODEA, MODESA
from jaxcop.solvers.nsga2 import NSGA2
from jaxcop.solvers.nsga3 import NSGA3
from jaxcop.solvers.rdex import RDEx

__all__ = [
    "ATMES",
    "CCMO",
    "CMAES",
    "CMBOA",
    "DE",
    "DEMOC",
    "ISRES",
    "LSHADE",
    "MDEDP",
    "MODEA",
    "MODESA",
    "NSGA2",
    "NSGA3",
    "ASFPreference",
    "Auto",
    "AutoFront",
    "ConstraintHandler",
    "EpsilonLevel",
    "EpsilonMAgES",
    "FeasibilityRules",
    "MOCoDE",
    "OpenES",
    "OraclePenalty",
    "Population",
    "Proposal",
    "RDEx",
    "SepCMAES",
    "Solver",
    "StochasticRanking",
    "Task",
    "default",
    "get",
    "names",
    "static",
]

_SINGLE = (Auto, DE, MDEDP, DEMOC, MOCoDE, ISRES, ATMES, EpsilonMAgES, RDEx, LSHADE)
_GAUSSIAN = (CMAES, SepCMAES, OpenES)
_SEVERAL = (AutoFront, NSGA2, NSGA3, CCMO, MODESA, MODEA, CMBOA)
_CLASSES: dict[str, type[Solver]] = {
    cls.__name__.lower(): cls for cls in _SINGLE + _GAUSSIAN + _SEVERAL
}
_SPELLINGS = {
    "nsgaii": "nsga2",
    "nsgaiii": "nsga3",
    "isr": "isres",
    "rdexcsop": "rdex",
    **{f"{epsilon}mages": "epsilonmages" for epsilon in ("", "e", "eps", "ε", "∈")},
}


def names() -> list[str]:
    """Return the names that `get`, the command line and study files accept."""
    return list(_CLASSES)


def get(name: str, /, **settings: Any) -> Solver:
    """Build a solver by name, or your own as `"mine.py:Solver"`.

    Letter case, spaces, hyphens and underscores do not matter in a built-in name.
    """
    if (own := load_solver(name, **settings)) is not None:
        return own
    # The normal form joins the several ε of Unicode.
    plain = re.sub(r"[\s_\u2010-\u2015$\\-]", "", unicodedata.normalize("NFKC", name).lower())
    plain = _SPELLINGS.get(plain, plain)
    if plain not in _CLASSES:
        raise unknown_name("solver", name, _CLASSES)
    return _CLASSES[plain](**settings)


def default(n_objectives: int = 1) -> Solver:
    """Return the solver that `minimize` uses when it is given none."""
    return get("auto" if n_objectives == 1 else "autofront")
