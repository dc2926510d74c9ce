"""How an optimum depends on a problem's data: Lagrange multipliers and implicit derivatives."""
