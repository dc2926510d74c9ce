import json
import os
import subprocess
import sys
from pathlib import Path
from typing import ClassVar

import jax
import numpy as np
import optax
import pytest

import jaxcop
from jaxcop import Integer, Optimizer, Real, Status
from jaxcop.solvers import DE

SPACE = {"n": Integer(0, 9), "r": Real(-1, 1, shape=2)}


def solver(end=0.4):
    return DE(pop_size=10, scale_factor=optax.linear_schedule(0.9, end, 30))


SOLVER = solver()


def fresh(**changes):
    return Optimizer(**{"space": SPACE, "solver": SOLVER, "max_evals": 305, "seed": 7} | changes)


def cost(x):
    return (x["n"] - 4) ** 2 + (x["r"] ** 2).sum(-1)


def limits(x):
    return 0.25 - x["r"]


def advance(optimizer, steps):
    for _ in range(steps):
        x = optimizer.ask()
        optimizer.tell(cost(x), limits(x))
    return optimizer


def test_ask_and_tell_is_the_run_of_minimize_and_hands_out_only_live_rows():
    optimizer = advance(fresh(), 30)
    assert (optimizer.done, optimizer.evals, optimizer.result().status) == (False, 300, 0)
    x = optimizer.ask()
    assert (x["n"].shape, x["n"].dtype.kind, x["r"].shape) == ((5,), "i", (5, 2))
    optimizer.tell(cost(x).tolist(), ineq=limits(x).tolist())
    assert (optimizer.done, optimizer.result().status) == (True, Status.BUDGET)
    whole = jaxcop.minimize(jaxcop.Problem(cost, SPACE, ineq=limits), SOLVER, max_evals=305, seed=7)
    np.testing.assert_allclose(optimizer.result().x["r"], whole.x["r"], rtol=1e-9)
    with pytest.raises(RuntimeError, match="The run is over"):
        optimizer.ask()


def test_ten_steps_then_ten_in_a_new_process_equal_twenty(tmp_path):
    advance(fresh(), 10).save(tmp_path / "resumed")
    script = (
        "import jax, runpy, sys; jax.config.update('jax_enable_x64', True);"
        "test = runpy.run_path(sys.argv[1]);"
        "test['advance'](test['fresh']().load('resumed'), 10).save('resumed')"
    )
    subprocess.run([sys.executable, "-c", script, Path(__file__)], cwd=tmp_path, check=True)
    advance(fresh(), 20).save(tmp_path / "straight")
    with np.load(tmp_path / "resumed") as resumed, np.load(tmp_path / "straight") as straight:
        np.testing.assert_equal(dict(resumed), dict(straight))
        assert resumed["run.evals"] == 200


@pytest.mark.parametrize("steps", [0, 3])
def test_values_can_be_told_to_a_state_saved_after_ask(tmp_path, steps):
    first = advance(fresh(), steps)
    x = first.ask()
    first.ask()["r"][:] = 9  # Neither moves the run on nor reaches its state.
    first.save(tmp_path / "state")
    second = fresh().load(tmp_path / "state")
    for optimizer in (first, second):
        optimizer.tell(cost(x), limits(x))
    np.testing.assert_equal(first.ask(), second.ask())
    assert second.result().fun == cost(jax.device_get(second.result().x))


def test_wrong_order_and_shapes_are_explained_and_harmless():
    optimizer = fresh()
    with pytest.raises(RuntimeError, match="Call `ask` before"):
        optimizer.tell(np.zeros(10))
    with pytest.raises(RuntimeError, match="before the first `tell`"):
        optimizer.result()
    advance(optimizer, 1).ask()
    for values, message in [
        ((np.zeros(9), np.zeros((10, 2))), r"fun must have a row for each of the 10 .* \(9,\)"),
        ((np.zeros((10, 2)), np.zeros((10, 2))), "n_objectives=1"),
        ((np.zeros(10), np.zeros((2, 10))), "ineq must have a row"),
        ((np.zeros(10), [[0, 0]] * 9 + [[0]]), "rows of ineq differ"),
        ((np.zeros(10),), "ineq has 0 values per point, but 2"),
        (([None] + [0.0] * 9, np.zeros((10, 2))), "mark a failure with NaN"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            optimizer.tell(*values)
    np.testing.assert_equal(advance(optimizer, 1).ask(), advance(fresh(), 2).ask())
    with pytest.raises(ValueError, match="one seed"):
        fresh(seed=[1, 2])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"solver": "mdedp"}, "solver is DE there, but MDEDP here"),
        ({"solver": SOLVER.replace(crossover_rate=0.5)}, "solver.crossover_rate is 0.9 there"),
        ({"solver": SOLVER.replace(repair="clip")}, "solver.repair is midpoint there"),
        ({"solver": solver(end=0.3)}, "solver.scale_factor is a schedule"),
        ({"space": SPACE | {"n": Integer(0, 8)}}, r"space\['n'\].upper is 9 there, but 8"),
        ({"space": SPACE | {"n": Real(0, 9)}}, "is Integer there, but Real"),
        ({"space": {"r": SPACE["r"]}}, "but absent here"),
        ({"seed": 8}, "seed is 7 there"),
        ({"max_evals": 200}, "max_evals is 305 there"),
    ],
)
def test_the_file_of_another_run_is_refused(tmp_path, changes, message):
    advance(fresh(), 1).save(tmp_path / "state")
    with pytest.raises(ValueError, match=f"belongs to another run: .*{message}"):
        fresh(**changes).load(tmp_path / "state")


def test_damaged_foreign_and_future_files_are_refused(tmp_path):
    path = tmp_path / "state.npz"
    advance(fresh(), 1).save(path)
    whole = path.read_bytes()
    with np.load(path) as archive:
        arrays = dict(archive)
    future = json.dumps(json.loads(arrays["header"].tobytes()) | {"version": 99}).encode()
    for changes, message in [
        ({"header": np.frombuffer(future, np.uint8)}, "format version 99"),
        ({"run.evals": np.zeros(3)}, "does not fit this solver"),
        ({"run.evals": np.array({}, object)}, "damaged"),  # It would need pickle.
    ]:
        np.savez(path, **arrays | changes)
        with pytest.raises(ValueError, match=message):
            fresh().load(path)
    for content in (b"", b"text", whole[: len(whole) // 2]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a saved jaxcop run"):
            fresh().load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    optimizer = advance(fresh(), 1)
    optimizer.save(tmp_path / "state")

    def disk_full(descriptor):
        raise OSError("No space left")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        advance(optimizer, 1).save(tmp_path / "state")
    assert fresh().load(tmp_path / "state").evals == 10
    assert os.listdir(tmp_path) == ["state"]


class Drifting(DE):
    """Stands for a solver whose `ask` changes between two releases."""

    shift: ClassVar[list] = [0.0]

    def ask(self, key, task, state):
        proposal, state = super().ask(key, task, state)
        return proposal._replace(x=proposal.x + self.shift[0]), state


def test_a_waiting_batch_comes_from_the_file_and_not_from_the_solver(tmp_path, monkeypatch):
    first = advance(fresh(solver=Drifting(pop_size=10)), 2)
    x = first.ask()
    first.save(tmp_path / "state")
    later = type("Drifting", (Drifting,), {"shift": [0.25]})
    with pytest.warns(UserWarning, match="a change in the solver's code"):
        np.testing.assert_equal(fresh(solver=later(pop_size=10)).load(tmp_path / "state").ask(), x)
    monkeypatch.setattr(later, "state_version", 2)
    with pytest.raises(ValueError, match="version 1 of Drifting's state, but this is version 2"):
        fresh(solver=later(pop_size=10)).load(tmp_path / "state")


def test_points_go_out_a_few_at_a_time_and_come_back_in_any_order(tmp_path):
    optimizer, random, out = fresh(), np.random.default_rng(0), []
    while not optimizer.done:
        ids, x = optimizer.ask(4 - len(out), ids=True)
        out += [(number, {name: x[name][row] for name in x}) for row, number in enumerate(ids)]
        number, point = out.pop(random.integers(len(out)))
        which = {"ids": number} if number % 2 else {"x": point}
        optimizer.tell(cost(point), limits(point), **which)
        if number in (3, 44):
            optimizer.save(tmp_path / "state")
            optimizer = fresh().load(tmp_path / "state")
    assert optimizer.result().to_dict() == advance(fresh(), 31).result().to_dict()


def test_parts_of_a_batch_count_at_once_and_only_once():
    optimizer = fresh()
    first, (ids, second) = optimizer.ask(3), optimizer.ask(3, ids=True)
    backwards = {name: rows[::-1] for name, rows in first.items()}
    optimizer.tell(cost(backwards), limits(backwards) - 9, x=backwards)
    assert (optimizer.evals, optimizer.result().fun) == (3, cost(first).min())
    rounded = second | {"r": second["r"].round(6)}
    for which, message in [
        ({"x": first}, "Row 0 of x is none of the points"),
        ({"x": rounded}, "changed or rounded"),
        ({"ids": [3, 4, 4]}, "id 4 is already told"),
        ({"ids": [3, 4, 6]}, "id 6 was never handed out"),
        ({"ids": ids, "x": second}, "not by both"),
        ({"ids": ids[:2]}, "a row for each of the 2 points"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            optimizer.tell(cost(second), limits(second), **which)
    optimizer.tell(np.nan, ids=ids[1])
    optimizer.tell([5.0, -1.0], np.zeros((2, 2)))
    assert (optimizer.result().fun, optimizer.result().x["n"]) == (-1, second["n"][2])
    assert [len(optimizer.ask(n)["n"]) for n in (9, 9, None)] == [4, 0, 4]


def test_a_larger_budget_goes_on_after_the_end(tmp_path):
    advance(fresh(max_evals=50), 5).save(tmp_path / "state")
    assert fresh(max_evals=50).load(tmp_path / "state").done
    np.testing.assert_equal(fresh().load(tmp_path / "state").ask(), advance(fresh(), 5).ask())


class Remembering(DE):
    """Its state has another layout between `ask` and `tell`, and holds a key."""

    def init(self, key, task, batch):
        return super().init(key, task, batch), key

    def ask(self, key, task, state):
        proposal, inner = super().ask(key, task, state[0])
        return proposal, {"inner": inner, "x": proposal.x, "key": state[1]}

    def tell(self, key, task, state, batch):
        return super().tell(key, task, state["inner"], batch._replace(x=state["x"])), state["key"]


@pytest.mark.full
def test_ask_may_give_the_state_another_layout(tmp_path):
    advance(fresh(solver=Remembering(pop_size=10)), 3).save(tmp_path / "state")
    resumed = advance(fresh(solver=Remembering(pop_size=10)).load(tmp_path / "state"), 3)
    np.testing.assert_equal(resumed.ask(), advance(fresh(solver=DE(pop_size=10)), 6).ask())
