"""Finding the KKT point next to an answer, and checking what can be said of it.

A search ends near an optimum, and does not know which constraints are active. Newton's method
with a primal-dual active set settles both. Nothing rests on its success: the conditions of the
sensitivity theorem are checked afterwards, at the point where it ends.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int32

from jaxcop.sensitivity.smooth import Smooth, Vector, jacobian

Flag = Bool[Array, ""]

# Enough where convergence is quadratic, and too few to pass a degenerate point off as regular.
_STEPS = 12


class Tolerances(NamedTuple):
    """Shares of a variable's scale, or of the terms of the Lagrangian's gradient."""

    near: float
    """How far an answer may lie from its KKT point."""
    loose: float
    """How well the KKT conditions must hold."""
    zero: float
    """Below this, a step, slack, multiplier or curvature cannot be told from rounding."""

    @classmethod
    def of(cls, dtype: np.dtype) -> "Tolerances":
        """Return those for a precision."""
        return cls(1e-3, 1e-6, 1e-8) if dtype.itemsize == 8 else cls(1e-2, 1e-3, 1e-4)


class Iterate(NamedTuple):
    """Real variables and multipliers, with the constraints and bounds that are taken as active."""

    z: Vector
    multipliers: Float[Array, " m"]
    active: Bool[Array, " m"]
    side: Int32[Array, " n"]
    """-1 on the lower bound, 1 on the upper, and 0 between them."""


class Verdict(NamedTuple):
    """Which conditions hold at an iterate."""

    stationary: Flag
    """It is a KKT point, and near the answer."""
    independent: Flag
    """The gradients of the active constraints and bounds are linearly independent (LICQ)."""
    isolated: Flag
    """The second-order sufficient condition holds."""
    strict: Flag
    """No active inequality or bound has a multiplier of zero (strict complementarity)."""
    stuck: Bool[Array, " m"]
    """The constraints that are just met, and that no real variable can move."""


class _Model(NamedTuple):
    """Derivatives at an iterate, by variables in units of their scales."""

    objective: Float[Array, ""]
    constraints: Float[Array, " m"]
    gradient: Vector
    normals: Float[Array, "m n"]
    hessian: Float[Array, "n n"]
    weights: Vector
    """The size of the terms that must cancel in each entry of the Lagrangian's gradient."""

    @property
    def lengths(self) -> Float[Array, " m"]:
        return jnp.linalg.norm(self.normals, axis=1)


class _Box(NamedTuple):
    lower: Vector
    upper: Vector
    scales: Vector

    @property
    def pinned(self) -> Bool[Array, " n"]:
        return self.lower == self.upper

    def placed(self, z: Vector, side: Int32[Array, " n"]) -> Vector:
        return on_bounds(jnp.clip(z, self.lower, self.upper), side, self.lower, self.upper)

    def side_within(self, z: Vector, share: float) -> Int32[Array, " n"]:
        reach = share * self.scales
        return jnp.int32(
            jnp.where(z - self.lower <= reach, -1, jnp.where(self.upper - z <= reach, 1, 0))
        )


def on_bounds(z: Vector, side: Int32[Array, " n"], lower: Vector, upper: Vector) -> Vector:
    """Return `z` with each variable whose bound is active at that bound."""
    return jnp.where(side < 0, lower, jnp.where(side > 0, upper, z))


def locate(smooth: Smooth, eq_tol: Any) -> tuple[Iterate, Verdict]:
    """Return the KKT point next to `smooth.x`, where equalities hold exactly, as a constant."""
    smooth, eq_tol = lax.stop_gradient((smooth, eq_tol))
    start, tol, is_eq = smooth.start(), Tolerances.of(smooth.dtype), smooth.is_eq
    box = _Box(*smooth.bounds(), smooth.scales())
    side = box.side_within(start, tol.near)
    # Exactly on a kink, JAX's derivatives can look like those of a smooth minimum.
    nudge = (tol.near * tol.loose) ** 0.5 * irregular(len(start)).astype(smooth.dtype)
    z = jnp.clip(start + jnp.where(side > 0, -nudge, nudge) * box.scales, box.lower, box.upper)
    first = Iterate(z, jnp.zeros(len(is_eq), smooth.dtype), jnp.asarray(is_eq), side)

    def advance(carry: Any) -> Any:
        count, now = carry[:2]
        model = _model(smooth, box, now, tol)
        guess = is_eq | (model.constraints >= -tol.near * model.lengths)
        now = now._replace(active=jnp.where(count == 0, guess, now.active) & (model.lengths > 0))
        step, change = _newton(model, now, tol, estimate=count == 0)
        after = _moved(model, box, now, step, change, is_eq, tol)
        shift = jnp.abs(change) @ jnp.abs(_rows(model, now.active)) / model.weights
        same = jnp.all(after.active == now.active) & jnp.all(after.side == now.side) & (count > 0)
        error = jnp.maximum(jnp.abs(step).max(), shift.max())
        return count + 1, after, same & (error < 1e-3 * tol.zero), (now, model, step, shift)

    (n,), m = z.shape, len(is_eq)
    blank = _Model(*(jnp.zeros(shape, z.dtype) for shape in ((), m, n, (m, n), (n, n), n)))
    carry = (jnp.int32(0), first, jnp.asarray(False), (first, blank, z, z))
    found = lax.while_loop(lambda c: (c[0] <= _STEPS) & ~c[2], advance, carry)
    last, model, step, shift = found[3]
    verdict = _judged(model, box, last, is_eq, eq_tol, tol)
    is_near = jnp.all(jnp.abs(last.z - start) <= tol.near * box.scales)
    is_near &= _is_as_good(smooth, last, model, tol)
    return last, verdict._replace(
        stationary=verdict.stationary & is_near & (shift.max() <= tol.loose),
        isolated=verdict.isolated & (jnp.abs(step).max() <= tol.zero),
    )


def irregular(size: int, offset: int = 0) -> Float[np.ndarray, " size"]:
    """Return numbers from 0.5 to 1.5 along which no symmetry of a problem is likely to lie."""
    return 0.5 + np.sqrt(np.arange(offset, offset + size) + np.pi) * 1000 % 1


def _model(smooth: Smooth, box: _Box, at: Iterate, tol: Tolerances) -> _Model:
    def slope(z: Vector) -> Vector:
        return jacobian(lambda z: smooth.lagrangian(z, at.multipliers), z, reverse=True)

    first = jacobian(smooth.values, at.z) * box.scales
    hessian = jacobian(slope, at.z) * box.scales * box.scales[:, None]
    # On a bound, a curvature may well be infinite, as that of x**1.5 is.
    bound = at.side != 0
    hessian = jnp.where((bound | bound[:, None]) & ~jnp.isfinite(hessian), 0, hessian)
    pulls = jnp.where(at.active[:, None], at.multipliers[:, None] * first[1:], 0)
    weights = jnp.abs(first[0]) + jnp.abs(pulls).sum(0) + jnp.abs(jnp.diag(hessian))
    weights = jnp.where(box.pinned, 0, weights)
    weights = jnp.where(weights.max() == 0, 1, jnp.maximum(weights, tol.loose * weights.max()))
    values, normals = smooth.values(at.z), jnp.where(box.pinned, 0, first[1:])
    return _Model(values[0], values[1:], first[0], normals, hessian, weights)


def _is_as_good(smooth: Smooth, at: Iterate, model: _Model, tol: Tolerances) -> Flag:
    """Whether an exact penalty rates `at` no worse than the answer, as it might across a jump."""
    values = smooth.values(smooth.start())
    excess = jnp.where(smooth.is_eq, jnp.abs(values[1:]), jnp.maximum(values[1:], 0))
    merit = values[0] + 2 * jnp.sum(jnp.abs(at.multipliers) * excess)
    rounding = 100 * jnp.finfo(smooth.dtype).eps * jnp.abs(merit)
    return model.objective <= merit + rounding + tol.loose * model.weights.sum()


def _rows(model: _Model, chosen: Bool[Array, " m"]) -> Float[Array, "m n"]:
    return jnp.where(chosen[:, None], model.normals, 0)


def _slope(model: _Model, active: Bool[Array, " m"], multipliers: Float[Array, " m"]) -> Vector:
    return model.gradient + multipliers @ _rows(model, active)


def _newton(
    model: _Model, at: Iterate, tol: Tolerances, estimate: Flag
) -> tuple[Vector, Float[Array, " m"]]:
    """Return the changes of variables and multipliers, or only a least-squares `estimate`."""
    free, rows = at.side == 0, _rows(model, at.active)
    unit = lax.rsqrt(jnp.where(estimate, model.weights.max(), model.weights))
    lengths = jnp.where(at.active, jnp.linalg.norm(rows * unit, axis=1), 1)
    normals = jnp.where(free, rows * unit, 0) / lengths[:, None]
    # Keeps the system regular while the active set is wrong. It does not move the solution.
    damping = tol.zero / 100
    hessian = jnp.where(free & free[:, None] & ~estimate, model.hessian * unit * unit[:, None], 0)
    hessian += jnp.diag(jnp.where(free & ~estimate, damping, 1).astype(unit.dtype))
    corner = jnp.diag(jnp.where(at.active, -damping, 1).astype(unit.dtype))
    residual = [
        jnp.where(free, _slope(model, at.active, at.multipliers) * unit, 0),
        jnp.where(at.active & ~estimate, model.constraints / lengths, 0),
    ]
    matrix = jnp.block([[hessian, normals.T], [normals, corner]])
    step, change = jnp.split(jnp.linalg.solve(matrix, -jnp.concatenate(residual)), [len(unit)])
    return jnp.where(estimate, 0, step * unit), change / lengths


def _moved(
    model: _Model,
    box: _Box,
    at: Iterate,
    step: Vector,
    change: Float[Array, " m"],
    is_eq: np.ndarray,
    tol: Tolerances,
) -> Iterate:
    """Take a step, free what pulls the wrong way, and hold what the step crosses."""
    multipliers = at.multipliers + change
    step *= jnp.minimum(1, 10 * tol.near / jnp.abs(step).max())
    z = at.z + step * box.scales
    crossed = model.constraints + model.normals @ step > 0
    active = is_eq | jnp.where(at.active, multipliers >= 0, crossed)
    slope = _slope(model, at.active, multipliers)
    # A first guess is not on its bound yet, and goes there only if the slope carries it that far.
    gap = jnp.abs(box.placed(at.z, at.side) - at.z) / box.scales
    side = jnp.where(at.side * slope + gap * jnp.abs(jnp.diag(model.hessian)) > 0, 0, at.side)
    side = jnp.where(at.side == 0, jnp.int32(z > box.upper) - jnp.int32(z < box.lower), side)
    side = jnp.where(box.pinned, -1, side)
    return Iterate(box.placed(z, side), jnp.where(active & at.active, multipliers, 0), active, side)


def _judged(
    model: _Model, box: _Box, at: Iterate, is_eq: np.ndarray, eq_tol: Any, tol: Tolerances
) -> Verdict:
    values, lengths, free = model.constraints, model.lengths, at.side == 0
    slope = _slope(model, at.active, at.multipliers) / model.weights
    pulls = at.multipliers * (jnp.abs(_rows(model, at.active)) / model.weights).max(axis=1)
    fixed = lengths == 0
    allowed = jnp.where(fixed, is_eq * eq_tol, tol.zero * lengths)
    met = jnp.where(is_eq | at.active, jnp.abs(values), values) <= allowed
    balanced = box.pinned | (jnp.where(free, jnp.abs(slope), at.side * slope) <= tol.loose)
    stationary = met.all() & balanced.all() & jnp.all(is_eq | (pulls >= -tol.zero))
    stationary &= jnp.isfinite(model.gradient).all() & jnp.isfinite(model.objective)

    touching = ~fixed & (at.active | (values >= -tol.zero * lengths))
    binding = at.active & (is_eq | (pulls > tol.zero))
    on_edge = box.side_within(at.z, tol.zero) != 0
    held = box.pinned | (at.side * slope < -tol.zero)
    rank, sizes, _ = _span(_rows(model, touching), on_edge)
    return Verdict(
        stationary=stationary,
        independent=jnp.sum(sizes**2 > tol.zero) == rank,
        isolated=_least_curvature(model, binding, held) > tol.zero,
        strict=jnp.all(touching == binding) & jnp.all(on_edge == held),
        stuck=fixed & (is_eq | (values >= -tol.zero)),
    )


def _span(
    rows: Float[Array, "m n"], bounds: Bool[Array, " n"]
) -> tuple[Int32[Array, ""], Vector, Float[Array, "n n"]]:
    """Return how many normals there are, and their singular values and right singular vectors."""
    rows = jnp.concatenate([rows, jnp.diag(bounds.astype(rows.dtype))])
    lengths = jnp.linalg.norm(rows, axis=1, keepdims=True)
    _, sizes, axes = jnp.linalg.svd(jnp.nan_to_num(rows / lengths), full_matrices=False)
    return jnp.sum(lengths != 0), sizes, axes


def _least_curvature(
    model: _Model, binding: Bool[Array, " m"], held: Bool[Array, " n"]
) -> Float[Array, ""]:
    """Return the least eigenvalue of the reduced Hessian of the Lagrangian, up to 1."""
    unit = lax.rsqrt(model.weights)
    rank, _, axes = _span(_rows(model, binding) * unit, held)
    along = jnp.arange(len(unit)) >= rank
    tangents = jnp.where(along[:, None], axes, 0) * unit
    hessian = jnp.where(held | held[:, None], 0, model.hessian)
    reduced = tangents @ hessian @ tangents.T + jnp.diag((~along).astype(unit.dtype))
    return jnp.linalg.eigvalsh(reduced)[0]
