"""Real processes that are killed, interrupted or spread over Ray give the same rows."""

import contextlib
import os
import random
import signal
import subprocess
import sys
import time

import pytest

from jaxcop import study
from jaxcop.study import cluster

pytestmark = [
    pytest.mark.xdist_group("study-processes"),
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals"),
]

RUNS = 600
STUDY = f"""
problems = ["model.py:problem", {{ name = "model.py:problem", label = "twin" }}]
seeds = {RUNS // 4}
max_evals = 2000
solvers = [{{ name = "model.py:Mine", pop_size = 20, grid = {{ scale_factor = [0.5, 0.8] }} }}]
"""
MODEL = """
import os, pathlib, time
import jaxcop
from stopping_neighbour import bowl

def objective(x):
    if log := os.environ.get("TRACE_LOG"):
        with open(log, "a") as file:
            print(os.getpid(), os.environ.get("CUDA_VISIBLE_DEVICES"), file=file)
        while pathlib.Path(log + "-hold").exists():
            time.sleep(0.1)
    return bowl(x)

class Mine(jaxcop.solvers.DE):
    shrink: float = 0.9

    def sample(self, key, task):
        from stopping_neighbour import scaled
        return scaled(super().sample(key, task), self.shrink)

problem = jaxcop.Problem(objective, jaxcop.Real([-5] * 3, 5), ineq=lambda x: x[0] - 1, best_known=1)
"""
NEIGHBOUR = "def bowl(x):\n    return ((x - 2) ** 2).sum()\nscaled = lambda x, k: k * x\n"


def write_study(folder):
    for name, text in {"study.toml": STUDY, "model.py": MODEL}.items():
        (folder / name).write_text(text)
    (folder / "stopping_neighbour.py").write_text(NEIGHBOUR)


def chunks(folder):
    return len(list(folder.glob("out/runs/*/*.parquet")))


def wait_until(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(scope="module")
def sweeping(tmp_path_factory):
    cache = tmp_path_factory.mktemp("cache")

    @contextlib.contextmanager
    def start(folder, *options):
        process = subprocess.Popen(
            [sys.executable, "-m", "jaxcop", "sweep", "study.toml", "--out", "out", *options],
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        with process:
            try:
                yield process
            finally:
                process.kill()

    # A process that starts with Ctrl-C ignored, as a background job does, passes that on.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_COMPILATION_CACHE_DIR", str(cache))
        yield start
    signal.signal(signal.SIGINT, before)


def finish(process):
    output, errors = process.communicate(timeout=600)
    assert process.returncode == 0, errors
    return output


@pytest.fixture(scope="module")
def uninterrupted(sweeping, tmp_path_factory):
    folder = tmp_path_factory.mktemp("uninterrupted")
    write_study(folder)
    with sweeping(folder) as process:
        assert f"{RUNS} runs done" in finish(process)
    return folder / "out"


def test_killed_and_interrupted_sweeps_resume(sweeping, uninterrupted, tmp_path, assert_same_rows):
    write_study(tmp_path)
    with sweeping(tmp_path) as process:
        wait_until((tmp_path / "out").exists, process)
    moments = random.Random(0)
    for stop in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL, signal.SIGKILL):
        enough = chunks(tmp_path) + moments.randint(1, 10)
        # With one run in a chunk, much of the time goes to writing.
        with sweeping(tmp_path, "--chunk-runs", "1") as process:
            wait_until(lambda enough=enough: chunks(tmp_path) >= enough, process)
            time.sleep(moments.uniform(0, 0.03))
            process.send_signal(stop)
            _, errors = process.communicate(timeout=60)
        assert process.returncode == (130 if stop == signal.SIGINT else -stop)
        assert "Traceback" not in errors
        assert ("Stopped" in errors) == (stop == signal.SIGINT)
        assert len(study.load(tmp_path / "out")) == chunks(tmp_path) < RUNS
    kept = chunks(tmp_path)
    with sweeping(tmp_path) as process:
        assert f"{RUNS - kept} runs done" in finish(process)
    assert_same_rows(tmp_path / "out", uninterrupted)


@pytest.mark.full
def test_a_ray_cluster_that_loses_a_worker(
    sweeping, uninterrupted, tmp_path, monkeypatch, assert_same_rows
):
    ray = pytest.importorskip("ray")
    write_study(tmp_path)
    log, hold = tmp_path / "traces", tmp_path / "traces-hold"
    log.touch()
    hold.touch()
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")

    def workers():
        return dict(line.split() for line in log.read_text().splitlines())

    with cluster._on_loopback(), contextlib.ExitStack() as stack:
        stack.callback(ray.shutdown)
        with monkeypatch.context() as patch:
            patch.setenv("TRACE_LOG", str(log))
            # The GPUs exist only in Ray's books, so workers that ask for one must refuse.
            started = ray.init("local", num_cpus=2, num_gpus=2, include_dashboard=False)
        address = started.address_info["gcs_address"]
        assert address.startswith(("127.0.0.1", "[::1]"))
        with sweeping(tmp_path, "--ray", address, "--chunk-runs", "10") as process:
            wait_until((tmp_path / "out").exists, process)
            for name in ("model.py", "stopping_neighbour.py"):
                (tmp_path / name).unlink()  # No worker can read them, as on another machine.
            # A worker logs and waits while it traces its first chunk, so one is killed mid-task.
            wait_until(lambda: len(workers()) == 2, process)
            os.kill(int(list(workers())[1]), signal.SIGKILL)
            hold.unlink()
            assert f"{RUNS} runs done" in finish(process)
        elsewhere = tmp_path / "gpus"
        elsewhere.mkdir()
        write_study(elsewhere)
        with sweeping(elsewhere, "--ray", address, "--gpus", "1") as process:
            assert "A worker holds a GPU, but its JAX finds none" in "".join(process.communicate())
    assert_same_rows(tmp_path / "out", uninterrupted)


@pytest.mark.full
def test_a_local_ray_cluster(sweeping, uninterrupted, tmp_path, assert_same_rows):
    pytest.importorskip("ray")
    write_study(tmp_path)
    with sweeping(tmp_path, "--ray", "local", "--workers", "1") as process:
        finish(process)
    assert_same_rows(tmp_path / "out", uninterrupted)
