"""After any edit, the answer is that of a fresh process, and stored work is not taken for new."""

import os
import random
import subprocess
import sys

import pytest

import jaxcop
from jaxcop import study

NOTEBOOK = """
import types, jax, numpy as np, jaxcop
jax.config.update("jax_enable_x64", True)
shift, least, centre, plant = 0.1, 0.2, np.full(3, 0.3), types.SimpleNamespace(gain=1.0)

def helper(x):
    return x - 0.05

def body(total, x):  # JAX keeps its own trace of a loop's body.
    return total + (helper(x) - shift) ** 2, None

def cost(x):
    return jax.lax.scan(body, 0.0, x - centre * 2)[0] * plant.gain + 0.5

def objective(x):
    return cost(x)

def limits(x):
    return [1e9 * (x[0] - 2), 1e-6 * (least - x[1])]

class Mine(jaxcop.solvers.DE):
    pass

def problem():
    return jaxcop.Problem(objective, jaxcop.Real(0, 1, shape=3), ineq=limits, name="mine")

def solve(problem, **options):
    found = jaxcop.minimize(problem, Mine(pop_size=8), max_evals=64, **options)
    return repr([found.x.tolist(), float(found.fun), found.ineq.tolist()])
"""
EDITS = {
    "a constant": "def cost(x): return {} + plant.gain * jax.lax.scan(body, 0., x - 2*centre)[0]",
    "a helper": "def helper(x): return x - {}",
    "a global": "shift = {}",
    "an attribute": "plant.gain = {}",
    "an array in place": "centre[1] = {}",
    "a small constraint": "least = {}",
    "a solver's method": "Mine.sample = lambda self, key, task: task.uniform(key, 8) * {}",
    "a built-in solver's method": (
        "jaxcop.solvers.DE.init = lambda s, key, task, batch, init=jaxcop.solvers.DE.init: "
        "init(s, key, task, batch._replace(x=batch.x * {}))"
    ),
}


def random_edits(seed, count):
    chance = random.Random(seed)
    kinds = chance.sample(sorted(EDITS), count)
    return [EDITS[kind].format(chance.uniform(0.2, 0.9)) for kind in kinds]


def in_new_process(edits, **environment):
    source = "\n".join([NOTEBOOK, *edits, "print(solve(problem()))"])
    command = [sys.executable, "-c", source]
    return subprocess.check_output(command, env=os.environ | environment, text=True).strip()


@pytest.fixture
def notebook(monkeypatch):
    monkeypatch.setattr(jaxcop.solvers.DE, "init", jaxcop.solvers.DE.init)  # To undo an edit.
    scope = {"__name__": "__main__"}
    exec(NOTEBOOK, scope)
    return scope


SEEDS = [(0, 2), pytest.param(1, len(EDITS), marks=pytest.mark.full)]


@pytest.mark.parametrize(("seed", "count"), SEEDS)
def test_the_answer_after_an_edit_is_that_of_a_fresh_process(seed, count, notebook):
    edits, old = random_edits(seed, count), notebook["problem"]()
    answers = [notebook["solve"](old)]
    for done, edit in enumerate(edits, 1):
        exec(edit, notebook)
        answers.append(in_new_process(edits[:done], JAXCOP_CACHE="0"))
        assert notebook["solve"](old) == notebook["solve"](notebook["problem"]()) == answers[-1]
        assert in_new_process(edits[:done]) == answers[-1]
    assert len(set(answers)) == len(answers)


@pytest.mark.parametrize(("seed", "count"), [(3, 2), *SEEDS[1:]])
def test_an_edit_makes_a_checkpoint_refuse_and_a_study_run_again(seed, count, notebook, tmp_path):
    problem = notebook["problem"]()
    stated = study.Study(
        problems=[problem], solvers=[notebook["Mine"](pop_size=8)], seeds=1, max_evals=64
    )
    assert study.sweep(stated, tmp_path / "study").ran == 1
    for number, edit in enumerate(random_edits(seed, count)):
        file = tmp_path / f"{number}.npz"
        assert notebook["solve"](problem, checkpoint=file) == notebook["solve"](
            problem, checkpoint=file
        )
        assert study.sweep(stated, tmp_path / "study").ran == 0
        exec(edit, notebook)
        with pytest.raises(ValueError, match="belongs to another run"):
            notebook["solve"](problem, checkpoint=file)
        assert study.sweep(stated, tmp_path / "study").ran == 1
        assert study.load(tmp_path / "study")["fun"].item() == eval(notebook["solve"](problem))[1]
