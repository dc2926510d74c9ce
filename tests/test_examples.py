import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))
EXPECTED = {
    "ask_tell": "feasible  True",
    "bilevel_design": "to 0.000",
    "compare": "96 runs done",
    "constrained_front": "points, 2 objectives",
    "constrained_policy": "within the limit: True",
    "control": "touched the wall: False",
    "external_program": "feasible  True",
    "first_problem": "height / radius = 2.00",
    "gearbox": "active limits:",
    "mixed_integer": "feasible  20 of 20",
    "new_solver": "30 TARGET",
    "policy_search": "every path is clear: True",
    "sweep_settings": "F = 0.9",
}


QUICK = ("ask_tell", "first_problem", "new_solver")


@pytest.mark.parametrize(
    "example",
    [
        pytest.param(path, marks=[pytest.mark.full] * (path.stem not in QUICK), id=path.stem)
        for path in EXAMPLES
    ],
)
def test_example_runs(example, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    done = subprocess.run([sys.executable, example], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert EXPECTED.get(example.stem, "\n") in done.stdout
    if example.stem == "control":
        warm, cold = map(float, re.search(r"warm (\S+), cold (\S+)", done.stdout).groups())
        assert warm < 0.95 * cold
