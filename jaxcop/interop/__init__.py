"""Problems written for other libraries, as jaxcop problems. None of them is imported until used."""

from jaxcop.interop._coco import from_coco
from jaxcop.interop._pygmo import from_pygmo
from jaxcop.interop._pymoo import from_pymoo
from jaxcop.interop._scipy import from_scipy

__all__ = ["from_coco", "from_pygmo", "from_pymoo", "from_scipy"]
