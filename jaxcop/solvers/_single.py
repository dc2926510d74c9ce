"""MOCoDE, DE-MOC and the constraint handlers."""

from jaxcop.solvers.democ import DEMOC
from jaxcop.solvers.mocode import MOCoDE

__all__ = ["DEMOC", "MOCoDE"]
