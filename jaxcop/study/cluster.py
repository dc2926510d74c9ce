"""Running chunks on Ray. Problems travel out and rows come back through Ray itself."""

import contextlib
import functools
import json
import math
import os
import site
import tempfile
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import pyarrow as pa

from jaxcop.errors import require
from jaxcop.runners import accelerator, process
from jaxcop.runners.cpu import usable_cores
from jaxcop.study import identity, shipping
from jaxcop.study.actors import Pool
from jaxcop.study.pairs import Pair, Subject, explain
from jaxcop.study.schedule import Work
from jaxcop.study.workers import Workers, on_accelerator, run_chunk

_HOME_VARIABLES = ("HOME", "USERPROFILE")  # Windows reads only the second.
_FRACTION_VARIABLES = ("XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION")


def gpus_for(device: Any, gpus: float) -> float:
    """Return the GPUs that each worker asks for."""
    if device == "gpu":
        return gpus or 1
    if device is not None and (device != "cpu" or gpus):
        raise ValueError(
            'Ray places the workers, so device may only be "gpu", or "cpu" with no gpus.'
        )
    return gpus


def leave_gpus_to_workers(gpus: float, tell: Callable[[str], None]) -> str:
    """Return the device on which the sweep's own process is to load and trace.

    JAX takes most of a GPU's memory once it starts there, so it must not start there at all.
    """
    if gpus:
        jax.config.update("jax_platforms", "cpu")
        if jax.default_backend() != "cpu":
            tell(
                "This process has already started JAX on a GPU, and may hold memory that a worker "
                "on this machine needs. Start it with JAX_PLATFORMS=cpu, or use `jaxcop sweep`."
            )
    return "cpu"


@contextlib.contextmanager
def tasks(
    address: str, workers: int | None, gpus: float, tell: Callable[[str], None]
) -> Iterator[Workers]:
    """Run chunks on the cluster at `address`, or on the one that this process has joined."""
    ray = require("ray", "ray")
    with _connection(ray, address, workers):
        if gpus > ray.cluster_resources().get("GPU", 0):
            if address == "local":
                raise ValueError(f"Each worker asks for {gpus:g} GPUs, but Ray finds fewer here.")
            tell(f"Each worker asks for {gpus:g} GPUs. The sweep waits until the cluster has them.")
        actor = ray.remote(num_cpus=1, num_gpus=gpus)(_Worker)
        pool = Pool(ray, lambda: actor.remote(gpus))
        subjects: dict[str, Any] = {}

        def submit(work: Work) -> Future:
            subject = work.pair.subject
            if subject.label not in subjects:
                subjects[subject.label] = ray.put(_pack(ray.cloudpickle, subject))
            terms = [pair.terms for pair, _ in work.pieces]
            packed = shipping.pack(ray.cloudpickle, terms, work.pair.terms.entry.modules)
            seeds = [seeds for _, seeds in work.pieces]
            needs = (shipping.edition(), dict(work.pair.libraries))
            return pool.submit(subjects[subject.label], packed, seeds, work.lanes, *needs)

        def slots() -> int:
            resources = ray.cluster_resources()
            fitting = resources.get("GPU", 0) / gpus if gpus else resources.get("CPU", 0)
            return workers or int(fitting) + 1  # One more, so that an autoscaler sees demand.

        try:
            yield Workers(submit, slots, 1, accelerator.MAX_LANES * math.ceil(gpus))
        finally:
            pool.close()


@contextlib.contextmanager
def _connection(ray: Any, address: str, workers: int | None) -> Iterator[None]:
    if ray.is_initialized():
        yield
        return
    try:
        if address == "local":
            with _on_loopback():
                cores = workers or usable_cores()
                ray.init("local", num_cpus=cores, include_dashboard=False, logging_level="error")
        else:
            ray.init(address, logging_level="error")
        yield
    finally:
        ray.shutdown()


@contextlib.contextmanager
def _on_loopback() -> Iterator[None]:
    """Have a cluster that starts now contact nothing beyond this machine."""
    settings = {
        "RAY_USAGE_STATS_ENABLED": "0",
        # On every system this makes Ray use loopback, and not look for its public address.
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        **dict.fromkeys(_HOME_VARIABLES, _private_home().name),
        "JAXCOP_HOME": json.dumps({name: os.environ.get(name) for name in _HOME_VARIABLES}),
        "PYTHONUSERBASE": site.getuserbase(),
    }
    # This process read the switch when it imported Ray.
    switch = mock.patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False)
    with mock.patch.dict(os.environ, settings), switch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"os\.fork")  # Ray forks only to start other programs.
        yield


@functools.cache
def _private_home() -> tempfile.TemporaryDirectory:
    """Without this file at home, Ray asks cloud metadata services even with reporting off."""
    home = tempfile.TemporaryDirectory(prefix="jaxcop-ray-")
    Path(home.name, "ray_bootstrap_config.yaml").write_text("{}\n")
    return home


def _pack(cloudpickle: Any, subject: Subject) -> bytes:
    return shipping.pack(cloudpickle, subject._replace(modules={}), subject.modules)


class _Worker:
    def __init__(self, gpus: float) -> None:
        _prepare_worker(gpus)
        self._gpus = gpus

    def ready(self) -> None:
        """Return once the actor has started."""

    def run(
        self,
        subject: bytes,
        terms: bytes,
        seeds: list[range],
        lanes: int,
        edition: str,
        libraries: dict[str, str],
    ) -> list[pa.Table] | str:
        """Run a chunk, unless this machine would compute something else than the sweep's own."""
        try:
            here, there = (shipping.edition(), identity.versions(libraries)), (edition, libraries)
            for ours, theirs in zip(here, there, strict=True):
                if ours != theirs:
                    return f"A worker has {ours}, but the sweep {theirs}. Install the same on both."
            if self._gpus and not on_accelerator():
                return "A worker holds a GPU, but its JAX finds none. Install jaxcop[cuda12] there."
            pairs = [Pair(shipping.unpack(subject), each) for each in shipping.unpack(terms)]
        except Exception as error:
            return f"A worker cannot load it. {explain(error)}"
        first, *others = zip(pairs, seeds, strict=True)
        return run_chunk(Work(*first, tuple(others), lanes))


def _prepare_worker(gpus: float) -> None:
    for name, value in json.loads(os.environ.pop("JAXCOP_HOME", "{}")).items():
        os.environ.pop(name, None)
        os.environ.update({} if value is None else {name: value})
    os.environ["JAXCOP_THREADS"] = "1"
    if gpus == 0:
        jax.config.update("jax_platforms", "cpu")
    elif jax.config.jax_platforms == "cpu":  # type: ignore[attr-defined]
        jax.config.update("jax_platforms", None)  # That was meant for the sweep's own process.
    if 0 < gpus < 1 and not any(map(os.environ.get, _FRACTION_VARIABLES)):
        os.environ[_FRACTION_VARIABLES[0]] = str(0.75 * gpus)
    process.configure()
