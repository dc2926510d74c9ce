"""Bounds, values and best known values against pygmo, pymoo, genoxide, NumPy and SciPy."""

import functools
import itertools

import genoxide.problems as genoxide
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymoo.problems import get_problem
from scipy.linalg import expm
from scipy.optimize import fsolve

from jaxcop import problems
from jaxcop.compiler import fusion
from jaxcop.core.space import Choice, Integer
from jaxcop.lowlevel import jaxprs

ROWS = 40
close = functools.partial(assert_allclose, rtol=1e-9, atol=1e-9)


def sample(problem):
    lower, upper = np.asarray(problem.space.lower), np.asarray(problem.space.upper)
    return np.random.default_rng(0).uniform(lower, upper, (ROWS, len(lower)))


def evaluate(problem, rows):
    """Evaluate a matrix, whose columns are the variables in order."""
    x = rows = np.asarray(rows, float)
    if isinstance(problem.space, dict):
        x = type(problem.space)(
            (name, column.astype(int) if isinstance(variable, Integer) else column)
            for (name, variable), column in zip(problem.space.items(), rows.T, strict=True)
        )
    # Unoptimized code gives the same values and compiles several times faster.
    options = {"xla_backend_optimization_level": 0}
    return jax.jit(jax.vmap(problem.evaluate), compiler_options=options)(x)


def assert_bounds(problem, lower, upper):
    close(problem.space.lower, lower)
    close(problem.space.upper, upper)


@pytest.mark.parametrize("number", range(1, 25))
def test_cec2006_matches_pygmo(number):
    pygmo = pytest.importorskip("pygmo")
    problem, peer = problems.get(f"g{number:02}"), pygmo.problem(pygmo.cec2006(number))
    assert_bounds(problem, *peer.get_bounds())
    x = np.vstack([sample(problem), peer.extract(pygmo.cec2006).best_known()])
    fun, eq, ineq = np.split(np.array([peer.fitness(row) for row in x]), [1, 1 + peer.get_nec()], 1)
    ours = evaluate(problem, x)
    # pygmo follows the organizers' code, whose g17 objective is not the report's.
    close(ours.fun, (get_problem("g17").evaluate(x)[0] if number == 17 else fun)[:, 0])
    close(ours.ineq, ineq)
    close(ours.eq, eq, atol=1e-7 if number == 22 else 1e-9)  # g22 has terms of size 1e7.
    if number not in (17, 22):
        close(problem.best_known, fun[-1, 0])


@pytest.mark.parametrize("name", ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6", "dtlz1", "dtlz2"])
def test_default_sizes_match_genoxide(name):
    problem = problems.get(name)
    x = sample(problem)
    close(evaluate(problem, x).fun, getattr(genoxide, name.title())().evaluate(x))


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("zdt4", {"n_variables": 2}),
        ("zdt6", {"n_variables": 50}),
        ("dtlz1", {"n_variables": 5, "n_objectives": 5}),
        ("dtlz2", {"n_variables": 9, "n_objectives": 2}),
        ("dtlz2", {"n_variables": 20, "n_objectives": 6}),
    ],
)
def test_other_sizes_match_pymoo(name, size):
    problem = problems.get(name, **size)
    peer = get_problem(name, **{key[:5]: value for key, value in size.items()})
    assert_bounds(problem, peer.xl, peer.xu)
    x = sample(problem)
    close(evaluate(problem, x).fun, peer.evaluate(x))


@pytest.mark.parametrize("size", [10, 5])
@pytest.mark.parametrize("number", [1, 2, 4, 6])
def test_cf_matches_pygmo(number, size):
    pygmo = pytest.importorskip("pygmo")
    problem = problems.get(f"cf{number}", n_variables=size)
    peer = pygmo.problem(pygmo.cec2009(number, True, size))
    assert_bounds(problem, *peer.get_bounds())
    x = sample(problem)
    ours = evaluate(problem, x)
    close(np.hstack([ours.fun, ours.ineq]), [peer.fitness(row) for row in x])


@pytest.mark.parametrize("name", ["osy", "tnk", "constr", *problems.names("ctp")])
def test_constrained_fronts_match_genoxide(name):
    problem, peer = problems.get(name), getattr(genoxide, name.title())()
    x = np.vstack([sample(problem), problem.space.lower, problem.space.upper])
    ours = evaluate(problem, x)
    close(ours.fun, peer.evaluate(x)[0])
    close(ours.ineq, [peer.constraints(row) for row in x])


@pytest.mark.parametrize(
    ("name", "peer"),
    [
        ("welded_beam", genoxide.engineering.WeldedBeam()),
        ("spring", genoxide.engineering.TensionCompressionSpring()),
        ("pressure_vessel", genoxide.engineering.PressureVessel()),
    ],
)
def test_mechanical_designs_match_genoxide(name, peer):
    problem, best = problems.get(name), peer.optimum.solutions[0]
    x = np.vstack([best * np.random.default_rng(0).uniform(0.6, 1.1, (ROWS, len(best))), best])
    if name == "pressure_vessel":
        x[:, :2] = np.round(16 * x[:, :2]) / 16
    ours = evaluate(problem, x)
    close(ours.fun, peer.evaluate(x)[0])
    close(ours.ineq, [peer.constraints(row) for row in x])
    close(problem.best_known, peer.optimum.value)


def reactor_rates(temperature):
    energies = np.array([16000, 14000, 15000, 10000, 15000])
    return [1.02, 0.93, 0.386, 3.28, 0.084] * np.exp(
        energies / 1.9865 * (1 / 658 - 1 / temperature)
    )


def test_cstr_solves_its_rate_equations_even_where_two_rates_meet():
    problem = problems.get("cstr")
    (singular,) = fsolve(lambda t: reactor_rates(t[0]) @ [1, 1, 1, -1, 0], 700, xtol=1e-12)
    x = np.vstack([sample(problem) * [0.05, 1], [0.5, singular], [0, 900]])
    expected = []
    for time, temperature in x:
        k1, k2, k3, k4, k5 = reactor_rates(temperature)
        rates = np.array([[-k1 - k2 - k3, 0, 0], [k1, -k4, 0], [0, k4, -k5]])
        expected.append(-expm(rates * time)[2, 0])
    close(evaluate(problem, x).fun, expected)


def test_reactor_network_solves_its_mass_balances():
    problem = problems.get("reactor_network")
    x = sample(problem)
    (v1, v2), k1, k3 = x.T, 0.09755988, 0.0391908
    c1 = 1 / (1 + k1 * v1)
    c2 = c1 / (1 + 0.99 * k1 * v2)
    c3 = (1 - c1) / (1 + k3 * v1)
    ours = evaluate(problem, x)
    close(ours.fun, -(c1 - c2 + c3) / (1 + 0.9 * k3 * v2))
    close(ours.ineq[:, 0], np.sqrt(x).sum(axis=1) - 4)


G22_BEST = [
    236.31313280819012, 135.26532386418367, 200.17734943851576, 6461.158098509964, 3e6, 4e6, 3.3e7,
    130, 170, 300, 400, 330, 184.82194316927698, 249.7785096078387, 127.68608776037487,
    269.9999000001, 159.9999000001, 5.2982173666480366, 5.135898436950262, 5.598321588728306,
    5.438179308823195, 5.0750731903342565,
]  # fmt: skip
BEST_POINTS = {
    "g17": [201.78446249356844, 99.9999999999999, 383.07103485275496, 420, -10.907658451429265,
            0.0731482312084213],
    "g22": G22_BEST,
    "cstr": [0.07590064, 983.03167022],
    "reactor_network": [3.0355675061482206, 5.097263434508402],
    "flowsheeting": [0.2 + np.log(2.1), -2.1, 1],
    "process_synthesis": [0.2, 1.64**0.5, 3.82**0.5, 1, 0, 0, 1],
}  # fmt: skip


@pytest.mark.parametrize("name", BEST_POINTS)
def test_best_known_value_is_reached(name):
    problem = problems.get(name)
    best = evaluate(problem, [BEST_POINTS[name]])
    close(best.fun, problem.best_known)
    assert best.violation[0] < 1e-10


@pytest.mark.parametrize(
    ("name", "axes"),
    [
        ("flowsheeting", [np.linspace(0.2, 1, 200), np.linspace(-2.22554, -1, 200), (0, 1)]),
        ("process_synthesis", [np.arange(0, top, 0.1) for top in (1.2, 1.8, 2.5)] + [(0, 1)] * 4),
    ],
)
def test_a_grid_nears_the_best_known_value_without_beating_it(name, axes):
    problem = problems.get(name)
    grid = evaluate(problem, list(itertools.product(*axes)))
    lowest = np.asarray(grid.fun)[np.asarray(grid.feasible)].min()
    assert problem.best_known <= lowest < 1.05 * problem.best_known


def test_g14_takes_its_limit_on_the_lower_bound():
    fun = evaluate(problems.get("g14"), [[0] + [1] * 9, [1e-300] + [1] * 9]).fun
    close(fun[0], fun[1], equal_nan=False)


def float32_point(space):
    if not isinstance(space, dict):
        return np.ones(np.shape(space.lower), np.float32)
    kinds = {Integer: np.int32, Choice: np.float32}
    return type(space)((name, kinds.get(type(v), np.float32)(1)) for name, v in space.items())


@pytest.mark.parametrize("name", problems.names())
def test_float32_is_never_widened_and_nothing_leaves_the_fast_path(name):
    problem = problems.get(name)
    program = jax.make_jaxpr(problem.evaluate)(float32_point(problem.space))
    assert {value.dtype.name for value in program.out_avals} == {"float32", "bool"}
    computed = [value.aval for step in jaxprs.walk(program.eqns) for value in step.outvars]
    assert not [value for value in computed if value.dtype == np.float64 and not value.weak_type]
    assert not fusion.obstacles(program)


@pytest.mark.parametrize("name", ["g12", "g14", "g17", "cstr"])
def test_gradients_pass_through_the_branches(name):
    problem = problems.get(name)
    x = sample(problem)[0] * ([0.02, 1] if name == "cstr" else 1)

    def total(point):
        values = problem.evaluate(point)
        return values.fun + values.ineq.sum()

    value_and_grad = jax.jit(jax.value_and_grad(total))
    step = 1e-6 * x
    difference = (value_and_grad(x + step)[0] - value_and_grad(x - step)[0]) / 2
    assert_allclose(value_and_grad(x)[1] @ step, difference, rtol=1e-5)
