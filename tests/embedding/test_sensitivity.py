"""Derivatives of the optimum and multipliers, against closed forms, differences and SciPy."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxcop
from jaxcop import Choice, Integer, Problem, Real
from jaxcop.solvers import DE

THETA = np.array([2.0, 3.0, 4.0, 1.0, 0.5, 0.7])


def mixed(theta):
    """An active and an inactive inequality, an equality, an active bound and an integer."""
    radius, target, total, cap, weight = theta[0], theta[1:3], *theta[3:]

    def values(x, weight):
        u, v, w, n = x["u"], x["v"], x["w"], x["n"]
        cost = jnp.sum((u - target) ** 2) + v[0] ** 2 + n * weight * v[1] ** 2 + (w - 2) ** 2
        return cost + 4 * (n - 2) ** 2, [u @ u - radius**2, u[0] - 8], v.sum() - total

    space = {"u": Real(-9, 9, 2), "v": Real(-2, 2, 2), "w": Real(0, cap), "n": Integer(1, 4)}
    return Problem.from_function(values, space, args=(weight,), eq_tol=1e-9)


def flat(x, fun):
    return jnp.hstack([x["u"], x["v"], x["w"], fun])


def closed_form(theta):
    radius, target, total, cap, weight = theta[0], theta[1:3], *theta[3:]
    far, share = jnp.linalg.norm(target), 2 * weight / (1 + 2 * weight)
    x = {"u": radius * target / far, "v": total * jnp.array([share, 1 - share]), "w": cap}
    return flat(x, (far - radius) ** 2 + share * total**2 + (cap - 2) ** 2)


def solved(theta):
    solver = DE(pop_size=60, strategy="current-to-pbest/1", constraints="epsilon")
    best = jaxcop.minimize(mixed(theta), solver, max_evals=240_000, implicit_diff=True)
    return flat(best.x, best.fun)


def at(problem, x0):
    """Return a run that ends at `x0`, so that a test decides how good the answer is."""
    best = jaxcop.minimize(problem, Stay(pop_size=1), x0=x0, max_evals=1, implicit_diff=True)
    return jnp.hstack([*jax.tree.leaves(best.x), best.fun])


class Stay(jaxcop.solvers.Solver):
    def init(self, key, task, batch):
        return batch.x

    def ask(self, key, task, state):
        return jaxcop.solvers.Proposal(state), state

    def tell(self, key, task, state, batch):
        return state
