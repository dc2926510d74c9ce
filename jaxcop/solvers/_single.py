"""MOCoDE, DE-MOC and the constraint handlers."""

from jaxcop.solvers.democ import DEMOC
from jaxcop.solvers.handlers import ASFPreference, EpsilonLevel, OraclePenalty, StochasticRanking
from jaxcop.solvers.mocode import MOCoDE

__all__ = ["DEMOC", "ASFPreference", "EpsilonLevel", "MOCoDE", "OraclePenalty", "StochasticRanking"]
