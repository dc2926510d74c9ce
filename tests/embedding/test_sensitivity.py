"""Derivatives of the optimum and multipliers, against closed forms, differences and SciPy."""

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


class Stay(jaxcop.solvers.Solver):
    def init(self, key, task, batch):
        return batch.x

    def ask(self, key, task, state):
        return jaxcop.solvers.Proposal(state), state

    def tell(self, key, task, state, batch):
        return state


def at(problem, x0, **options):
    """Return a run that ends at `x0`, so that a test decides how good the answer is."""
    solver = Stay(pop_size=1)
    return jaxcop.minimize(problem, solver, x0=x0, max_evals=1, implicit_diff=True, **options)


@pytest.mark.full
def test_derivatives_agree_with_closed_forms_and_differences():
    step = 3e-3 * np.eye(6)
    thetas = THETA + np.concatenate([np.zeros((1, 6)), step, -step, 2 * step, -2 * step])
    both = jax.jacrev(lambda theta: (solved(theta),) * 2, has_aux=True)
    slopes, values = jax.jit(jax.vmap(both))(thetas)
    np.testing.assert_allclose(
        slopes, jax.jit(jax.vmap(jax.jacfwd(closed_form)))(thetas), atol=1e-9
    )
    up, down, far_up, far_down = np.reshape(values[1:], (4, 6, -1))
    differences = (8 * (up - down) - (far_up - far_down)).T / (12 * 3e-3)
    np.testing.assert_allclose(slopes[0], differences, atol=1e-5)


@pytest.mark.full
def test_the_nearest_point_of_a_disc_moves_with_radius_and_target():
    def nearest(radius, target):
        problem = Problem(
            lambda x: jnp.sum((x - target) ** 2), Real(-9, 9, 2), ineq=lambda x: x @ x - radius**2
        )
        best = jaxcop.minimize(problem, DE(pop_size=20), max_evals=6000, implicit_diff=True)
        return best.x[0] + best.fun

    def right(radius, target):
        far = jnp.linalg.norm(target)
        return radius * target[0] / far + (far - radius) ** 2

    point = 2.0, jnp.array([3.0, 4.0])
    found, wanted = jax.grad(nearest, (0, 1))(*point), jax.jit(jax.grad(right, (0, 1)))(*point)
    np.testing.assert_allclose(np.hstack(found), np.hstack(wanted), atol=1e-9)


NAN = np.nan


def terms(x, a):
    guarded = x * jnp.log(jnp.where(x > 0, x, 1) / (5e-4 * a)) - x
    return {
        "1": 1.0,
        "x": x,
        "a": a,
        "ax": a * x,
        "bowl": (x - a) ** 2,
        "still": (x - 1) ** 2,
        "quartic": (x - 1) ** 4,
        "kink": jnp.maximum(x - a, a - x),
        "jump": 1.0 * (x > 0.99991),
        "entropy": guarded,
    }


BOWL, RISE, BY_A, OFF = {"bowl": 1}, {"x": -1}, {"x": 1, "a": -1}, {"1": -1}
NEARLY, WIDE, AT_A = {"x": 1, "1": -1.0001}, {"1": 2}, {"a": 1}
# Sums of terms for the objective, two inequalities and the upper bound, then the answer at a = 1,
# and the derivatives of x and fun.
CASES = {
    "interior": (BOWL | AT_A, OFF, OFF, WIDE, 1.0004, (1, 1)),
    "active bound": (RISE, OFF, OFF, AT_A, 0.9996, (1, -1)),
    "nearly active": (BOWL, NEARLY, OFF, WIDE, 1, (1, 0)),
    "nearly a bound": (BOWL, OFF, OFF, {"1": 1.0001}, 1, (1, 0)),
    "near twins": (RISE, NEARLY, BY_A, WIDE, 1, (1, -1)),
    "bound first": (RISE, NEARLY, OFF, AT_A, 1, (1, -1)),
    "bound second": (RISE, BY_A, OFF, {"1": 1.0001}, 1, (1, -1)),
    "odd units": ({"x": -1e9}, {"x": 1e-7, "a": -1e-7}, OFF, WIDE, 1, (1, -1e9)),
    "constant": (BOWL, {}, OFF, WIDE, 1, (1, 0)),
    "guarded logarithm": ({"entropy": 1}, OFF, OFF, WIDE, 5.1e-4, (5e-4, -5e-4)),
    "weakly active": ({"still": 1, "a": 1}, BY_A, OFF, WIDE, 1, (NAN, 1)),
    "weak bound": ({"still": 1}, OFF, OFF, AT_A, 1, (NAN, 0)),
    "unfinished": (BOWL, OFF, OFF, WIDE, 1.01, NAN),
    "short of a bound": (RISE, OFF, OFF, AT_A, 0.5, NAN),
    "infeasible": (BOWL, {"1": 3, "x": -1}, OFF, WIDE, 1, NAN),
    "maximum": ({"bowl": -1}, OFF, OFF, WIDE, 1, NAN),
    "flat": ({"ax": 1, "x": -1}, OFF, OFF, WIDE, 1, NAN),
    "quartic": ({"quartic": 1, "ax": -1, "x": 1}, OFF, OFF, WIDE, 1, NAN),
    "kink": ({"kink": 1, "still": 1}, OFF, OFF, WIDE, 1, NAN),
    "jump": (BOWL | {"jump": 1}, OFF, OFF, WIDE, 0.9999, NAN),
    "twins": (RISE, {"x": 1, "1": -1}, BY_A, WIDE, 1, NAN),
    "stuck": (BOWL, {"1": 1, "a": -1}, OFF, WIDE, 1, NAN),
    "undefined": (BOWL | {"1": NAN}, OFF, OFF, WIDE, 1, NAN),
}


@jax.jit
def slopes_of_case(factors, x0):
    """One program for all cases, since compiling is what takes the time."""

    def answer(a):
        def values(x):
            found = factors[:3] @ jnp.array(list(terms(x, a).values()))
            return found[0], found[1:], None

        best = at(Problem.from_function(values, Real(0, factors[3, 0] + factors[3, 2] * a)), x0)
        return best.x, best.fun

    return jax.jvp(answer, (1.0,), (1.0,))[1]


@pytest.mark.xdist_group("cases")
@pytest.mark.parametrize("name", CASES)
def test_a_derivative_is_right_or_nan(name):
    *sums, x0, wanted = CASES[name]
    factors = np.array([[each.get(term, 0.0) for term in terms(1.0, 1.0)] for each in sums])
    found = slopes_of_case(factors, float(x0))
    np.testing.assert_allclose(found, np.broadcast_to(wanted, 2), rtol=1e-8, atol=1e-10)


@pytest.mark.full
def test_second_derivatives_choices_and_constraint_values():
    def answer(a):
        problem = Problem(
            lambda x: jnp.exp(x[0]) - a * x[0] + x[1] ** 2,
            (Real(-2, 2), Choice(jnp.stack([a, 5.0]))),
            ineq=lambda x: x[0] - 9,
        )
        best = at(problem, (np.log(2), 2.0))
        return jnp.hstack([*best.x, best.fun, best.ineq])

    def right(a):
        return jnp.array([jnp.log(a), a, a - a * jnp.log(a) + a**2, jnp.log(a) - 9])

    def both(function):
        return jax.jvp(jax.jacrev(function), (2.0,), (1.0,))

    np.testing.assert_allclose(
        jax.jit(lambda: both(answer))(), jax.jit(lambda: both(right))(), atol=1e-10
    )


@pytest.mark.full
def test_reverse_mode_passes_a_custom_vjp_and_keeps_nan_in_float32():
    square = jax.custom_vjp(lambda x: x * x)
    square.defvjp(lambda x: (x * x, x), lambda x, g: (2 * x * g,))

    def answer(a, x0):
        problem = Problem(lambda x: square(x - 3 * a[0]), Real(-9, a[1]), vectorized=True)
        return at(problem, x0, dtype=jnp.float32).x

    slopes = jax.jit(jax.vmap(jax.grad(answer), (None, 0)))(np.float32([1, 8]), np.float32([3, 5]))
    np.testing.assert_allclose(slopes, [[3, 0], [NAN, NAN]], atol=1e-5)


@pytest.mark.filterwarnings("ignore:delta_grad")
def test_multipliers_agree_with_scipy():
    """Hock and Schittkowski's problem 71, with one more inequality that is inactive."""

    def values(x):
        return x[0] * x[3] * x[:3].sum() + x[2], [25 - x.prod(), x[1] - 6], x @ x - 40

    constraints = [
        optimize.NonlinearConstraint(lambda x: values(x)[1], -np.inf, 0),
        optimize.NonlinearConstraint(lambda x: values(x)[2], 0, 0),
    ]
    theirs = optimize.minimize(
        lambda x: values(x)[0],
        [1, 5, 5, 1],
        method="trust-constr",
        bounds=[(1, 5)] * 4,
        constraints=constraints,
        options={"gtol": 1e-10, "barrier_tol": 1e-10},
    )
    problem = Problem.from_function(values, Real(1, 5, 4))
    ours = jaxcop.multipliers(problem, theirs.x + 1e-4)
    np.testing.assert_allclose(ours.ineq, theirs.v[0], atol=1e-5)
    np.testing.assert_allclose(ours.eq, theirs.v[1], atol=1e-5)
    with pytest.warns(UserWarning, match="no KKT point"):
        assert np.isnan(np.hstack(jaxcop.multipliers(problem, theirs.x + 0.1))).all()


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (Problem.from_numpy(lambda x: x, Real(0, 1)), "from_numpy"),
        (Problem(lambda x, key: x, Real(0, 1), noisy=True), "without noise"),
        (Problem(lambda x: [x, -x], Real(0, 1)), "single objective"),
    ],
)
def test_problems_without_kkt_conditions_are_refused(problem, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        jaxcop.minimize(problem, implicit_diff=True)
    with pytest.raises((TypeError, ValueError), match=cause):
        jaxcop.multipliers(problem, 0.5)
