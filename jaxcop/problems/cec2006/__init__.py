"""The 24 constrained problems of the CEC2006 report (Liang et al. 2006).

Constraints have the report's order and signs. Best known values allow equalities a tolerance
of 1e-4.
"""

from jaxcop.problems.cec2006 import g01_g15, g16_g24

SUITE = g01_g15.SUITE | g16_g24.SUITE
