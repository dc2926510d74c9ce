"""Runs with different settings, or at different kinds of step, in the lanes of one batch."""

import collections

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from testbed import job_of

import jaxcop
from jaxcop.core.seeds import seed_words
from jaxcop.runners import accelerator, lanes
from jaxcop.runners.request import Request
from jaxcop.search import loop, steps
from jaxcop.search.solver import Proposal, Solver
from jaxcop.solvers import DE, Auto, EpsilonMAgES

G06 = jaxcop.problems.get("g06")
OPTIONS = {"max_evals": 190, "target": -5000.0}


def request(solver, seeds, problem=G06, **options):
    job = job_of(problem.space, solver, **OPTIONS | options)
    return Request(problem.anonymous(), job, seed_words(seeds), jax.devices())


def test_a_grid_of_settings_is_one_batch_and_rows_do_not_depend_on_their_company(monkeypatch):
    batches, compile_lanes = [], accelerator._compile
    monkeypatch.setattr(
        accelerator, "_compile", lambda *a: batches.append(a[2:4]) or compile_lanes(*a)
    )
    solvers = [DE(pop_size=8, scale_factor=scale) for scale in np.linspace(0.2, 1, 100)]
    requests = [request(solver, range(30)) for solver in solvers]
    results = accelerator.run_together(requests)
    assert len({float(result.fun.sum()) for result in results}) == 100

    few = [request(solvers[70], range(20, 23)), request(solvers[3], [5], max_evals=50), requests[0]]
    some, brief, whole = accelerator.run_together(few, width=3000)
    assert batches == [(3000, 3000)]
    jax.tree.map(np.testing.assert_array_equal, (some, whole), (results[70][20:23], results[0]))
    assert brief.evals[0] <= 50

    alone = jaxcop.minimize(G06, solvers[70], seed=range(30), **OPTIONS)
    np.testing.assert_array_equal(results[70].evals, alone.evals)
    np.testing.assert_allclose(results[70].x, alone.x, rtol=1e-9)


@pytest.mark.full
def test_waiting_runs_bring_their_settings_into_freed_lanes(monkeypatch):
    monkeypatch.setattr(accelerator, "MAX_LANES", 4)
    solvers = [DE(pop_size=8, scale_factor=scale) for scale in (0.4, 0.6, 0.9)]
    results = accelerator.run_together([request(solver, range(7)) for solver in solvers])
    for solver, result in zip(solvers, results, strict=True):
        alone = jaxcop.minimize(G06, solver, seed=range(7), **OPTIONS)
        np.testing.assert_allclose(result.x, alone.x, rtol=1e-9)


def test_requests_that_need_other_programs_or_data_are_refused():
    wider = G06.replace(space=jaxcop.Real(G06.space.lower, G06.space.upper + 1))
    for other in (request(DE(pop_size=9), [0]), request(DE(pop_size=8), [0], wider)):
        with pytest.raises(ValueError, match="numeric settings alone"):
            accelerator.run_together([request(DE(pop_size=8), [0]), other])


steps_taken = collections.Counter()


class Wanderer(Solver):
    """Samples the whole box, and now and then takes a dear step close to its last point."""

    def step_costs(self, state):
        return 1.0, 100.0

    def next_kind(self, state):
        return state[1].astype(jnp.int32)

    def init(self, key, task, batch):
        return batch.x[0], jnp.asarray(False)

    def ask(self, key, task, state):
        jax.debug.callback(lambda: steps_taken.update([task.kind]))
        x = task.uniform(key, self.pop_size)
        x = task.switch(self.next_kind(state), lambda: x, lambda: 0.9 * state[0] + 0.1 * x)
        return Proposal(x, 1 + self.next_kind(state)), state

    def tell(self, key, task, state, batch):
        return batch.x[0], jaxcop.kernels.random.bernoulli(key, 0.1, ())


def test_a_batch_takes_one_kind_of_step_at_a_time_and_seldom_the_dear_one():
    problem, job, seeds, *_ = request(Wanderer(pop_size=2), range(16), max_evals=100, target=None)
    found = jax.jit(jax.vmap(lambda seed: lanes.solve(problem, job, seed)))(seeds)
    expected = jax.lax.map(lambda seed: loop.solve(problem, job, seed), seeds)
    jax.effects_barrier()
    np.testing.assert_allclose(found.x, expected.x, rtol=1e-12)
    np.testing.assert_array_equal(found.evals, 100)
    assert 0 < steps_taken[1] < steps_taken[None] / 16 / 3


@pytest.mark.full
@pytest.mark.parametrize("solver", [Auto(pop_size=8), EpsilonMAgES(repair_chance=0.5)])
def test_a_step_compiled_for_one_kind_is_the_general_step(solver):
    problem, job, seeds, *_ = request(solver, [0], max_evals=2500, target=None)
    step, kind_of = jax.jit(loop.step), jax.jit(job.solver.next_kind)
    run, seen = jax.jit(loop.start)(problem, job, seeds[0]), set()
    run = steps.strongly_typed(run)
    while run.running:
        seen.add(kind := int(kind_of(run.state)))
        found = step(problem, lanes._OneKind(**vars(job), kind=kind), run)
        run = step(problem, job, run)
        chex.assert_trees_all_close(found, run, rtol=1e-6, atol=1e-9)
    assert seen == set(range(len(job.solver.step_costs(run.state))))
