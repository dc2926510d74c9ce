"""The solvers for several objectives."""

from jaxcop.solvers.autofront import AutoFront
from jaxcop.solvers.cmboa import CMBOA
from jaxcop.solvers.modesa import MODEA, MODESA
from jaxcop.solvers.nsga2 import NSGA2

__all__ = ["CMBOA", "MODEA", "MODESA", "NSGA2", "AutoFront"]
