"""The other libraries, each in its fastest form: its own compiled problem where it has one.

Every function does one run and returns the evaluations used and what was found: a feasible
objective (infinity if there is none), or a front.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import jaxcop
from jaxcop.errors import require

DE_POP, DE_EVALS, F, CR = 200, 240_000, 0.5, 0.9
FRONT_POP, FRONT_EVALS = 100, 25_000
PENALTY = 1e3  # For the libraries whose DE knows no constraints.


def peer(module):
    return require(module, "bench")


def feasible_fun(name, x):
    values = jaxcop.problems.get(name).evaluate(x)
    return float(values.fun) if values.violation <= 1e-9 else np.inf


def genoxide_de(seed):
    genoxide = peer("genoxide")
    problem = genoxide.problems.cec2006.G07()
    settings = {"strategy": "rand1", "control": {"f": F, "cr": CR}, "restarts": "never"}
    solver = genoxide.De(
        problem.genome, population_size=DE_POP, objective="minimize", seed=seed, **settings
    )
    result = solver.run(problem, evaluations=DE_EVALS)
    return result.evaluations, np.inf if result.violation else result.best_fitness


def pygmo_de(seed):
    pygmo = peer("pygmo")
    problem = pygmo.unconstrain(pygmo.cec2006(7), "weighted", [PENALTY] * 8)
    generations = DE_EVALS // DE_POP - 1
    solver = pygmo.de(generations, F, CR, variant=7, ftol=0, xtol=0, seed=seed)
    population = pygmo.algorithm(solver).evolve(pygmo.population(problem, DE_POP, seed=seed))
    return population.problem.get_fevals(), feasible_fun("g07", population.champion_x)


@functools.cache
def batch_evaluator(name):
    return jax.jit(jax.vmap(jaxcop.problems.get(name).evaluate))


def _scipy_run(name, fun, constraint, seed, size, evals, target=-np.inf, **settings):
    optimize, space = peer("scipy.optimize"), jaxcop.problems.get(name).space
    start = np.random.default_rng(seed).uniform(space.lower, space.upper, (size, len(space.lower)))

    def reached(intermediate_result):
        return intermediate_result.fun <= target and intermediate_result.maxcv == 0

    result = optimize.differential_evolution(
        fun,
        optimize.Bounds(space.lower, space.upper),
        constraints=optimize.NonlinearConstraint(constraint, -np.inf, 0),
        init=start,
        maxiter=evals // size - 1,
        callback=reached if target > -np.inf else None,
        rng=seed,
        **{"tol": 0, "polish": False, "vectorized": True, "updating": "deferred"} | settings,
    )
    return size * (result.nit + 1), feasible_fun(name, result.x)


def scipy_de(seed):
    # The built-in formulas are plain arithmetic, so they also run on NumPy's columns.
    formulas = jaxcop.problems.get("g07").objective
    fun, constraints = (lambda x: formulas(x)[0]), (lambda x: np.array(formulas(x)[1]))
    settings = {"strategy": "rand1bin", "mutation": F, "recombination": CR}
    return _scipy_run("g07", fun, constraints, seed, DE_POP, DE_EVALS, **settings)


def pymoo_de(seed):
    algorithm = peer("pymoo.algorithms.soo.nonconvex.de").DE(
        DE_POP, variant="DE/rand/1/bin", F=F, CR=CR
    )
    problem = peer("pymoo.problems").get_problem("g7")
    result = peer("pymoo.optimize").minimize(problem, algorithm, ("n_eval", DE_EVALS), seed=seed)
    return result.algorithm.evaluator.n_eval, np.inf if result.X is None else result.F[0]


@functools.cache
def _evosax_run():
    space, evaluate = jaxcop.problems.get("g07").space, batch_evaluator("g07")
    solver = peer("evosax.algorithms").DifferentialEvolution(DE_POP, jnp.zeros(10))
    params = solver.default_params.replace(elitism=False, crossover_rate=CR, differential_weight=F)

    def fitness(x):
        values = evaluate(x)
        return values.fun + PENALTY * values.violation

    def generation(state, key):
        ask_key, tell_key = jax.random.split(key)
        x, state = solver.ask(ask_key, state, params)
        x = jnp.clip(x, space.lower, space.upper)
        return solver.tell(tell_key, x, fitness(x), state, params)[0], None

    @jax.jit
    def run(seed):
        keys = jax.random.split(jax.random.key(seed), DE_EVALS // DE_POP + 1)
        x = jax.random.uniform(keys[0], (DE_POP, 10), minval=space.lower, maxval=space.upper)
        state = solver.init(keys[1], x, fitness(x), params)
        return jax.lax.scan(generation, state, keys[2:])[0].best_solution

    return run.lower(0).compile()


def evosax_de(seed):
    return DE_EVALS, feasible_fun("g07", _evosax_run()(seed))


def warm_up():
    """Do the imports and the compiling that are not to be timed."""
    for module in ("genoxide", "pygmo", "scipy.optimize", "pymoo.algorithms.moo.nsga2"):
        peer(module)
    feasible_fun("g07", np.zeros(10))
    _evosax_run()


def genoxide_nsga2(seed):
    genoxide = peer("genoxide")
    problem = genoxide.problems.Zdt1()
    solver = genoxide.Nsga2(
        problem.genome,
        objectives=["minimize"] * 2,
        population_size=FRONT_POP,
        crossover=genoxide.SimulatedBinaryCrossover(20),
        mutation=genoxide.PolynomialMutation(20, rate=1 / 30),
        eliminate_duplicates=False,
        seed=seed,
    )
    result = solver.run(problem, evaluations=FRONT_EVALS)
    return result.evaluations, result.front_objectives


def pygmo_nsga2(seed):
    pygmo = peer("pygmo")
    solver = pygmo.nsga2(FRONT_EVALS // FRONT_POP - 1, 0.9, 20, 1 / 30, 20, seed=seed)
    start = pygmo.population(pygmo.zdt(1, 30), FRONT_POP, seed=seed)
    population = pygmo.algorithm(solver).evolve(start)
    return population.problem.get_fevals(), population.get_f()


def pymoo_nsga2(seed):
    algorithm = peer("pymoo.algorithms.moo.nsga2").NSGA2(FRONT_POP, eliminate_duplicates=False)
    problem = peer("pymoo.problems").get_problem("zdt1")
    result = peer("pymoo.optimize").minimize(problem, algorithm, ("n_eval", FRONT_EVALS), seed=seed)
    return result.algorithm.evaluator.n_eval, result.F


def genoxide_shade(name, seed, evals, target):
    genoxide = peer("genoxide")
    problem = getattr(genoxide.problems.cec2006, name.upper())()
    solver = genoxide.De(problem.genome, objective="minimize", seed=seed)
    result = solver.run(problem, evaluations=evals, target=target)
    return result.evaluations, np.inf if result.violation else result.best_fitness


def scipy_default(name, seed, evals, target):
    """SciPy's DE with its default strategy and population, run to the budget without polish."""
    size = 15 * len(jaxcop.problems.get(name).space.lower)

    def values(x):
        rows = np.atleast_2d(x.T)  # Padded, since every new shape would compile again.
        padded = batch_evaluator(name)(np.resize(rows, (size, rows.shape[1])))
        return jax.tree.map(lambda field: np.asarray(field)[: len(rows)], padded)

    def constraints(x):
        found = values(x)
        stacked = np.hstack([found.ineq, np.abs(found.eq) - 1e-4]).T
        return stacked if x.ndim == 2 else stacked[:, 0]

    return _scipy_run(name, lambda x: values(x).fun, constraints, seed, size, evals, target)
