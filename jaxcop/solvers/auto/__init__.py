"""The default solver for one objective."""

from jaxcop.solvers.auto.solver import Auto

__all__ = ["Auto"]
