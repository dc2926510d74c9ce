"""Evolution strategies that move one normal distribution, under an augmented Lagrangian."""

from jaxcop.solvers.gaussian.cmaes import CMAES, SepCMAES
from jaxcop.solvers.gaussian.openes import OpenES

__all__ = ["CMAES", "OpenES", "SepCMAES"]
