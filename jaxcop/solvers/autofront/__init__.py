"""The default solver for several objectives."""

from jaxcop.solvers.autofront.solver import AutoFront

__all__ = ["AutoFront"]
