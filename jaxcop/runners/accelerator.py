"""Runs on GPUs and TPUs: many side by side in lanes, on every local device.

Each device works through its own queue of seeds, without a word to the others.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import UInt32

from jaxcop.compiler import cache, executables
from jaxcop.core import memory
from jaxcop.core.problem import Problem
from jaxcop.core.result import Result
from jaxcop.runners.collecting import collecting
from jaxcop.runners.lanes import solve_queue
from jaxcop.runners.request import Request
from jaxcop.search.job import Job

MAX_LANES = 4096
QUEUE_PER_LANE = 4
MEMORY_SHARE = 0.5


def run(request: Request) -> Result:
    """Spread the seeds over the lanes of all devices."""
    seeds = np.asarray(request.seeds)
    with collecting(len(seeds), request.progress) as collector:
        solve(request.problem, request.job, seeds, request.devices, collector.add)
    return collector.result


def run_together(requests: Sequence[Request], width: int | None = None) -> list[Result]:
    """Run requests that differ only in numeric settings and seeds as the lanes of one batch.

    Args:
        requests: Requests with the same problem and the same `batch_key`.
        width: The lanes of a batch over all devices, by default one for each run. It fixes the
            program, so that a run gives the same bits whichever others share its batch.

    Returns:
        For each request, its results with a row per seed.
    """
    first = requests[0]
    if not all(_share_a_batch(first, other) for other in requests[1:]):
        raise ValueError("Runs can share a batch only if they differ in numeric settings alone.")
    counts = [len(request.seeds) for request in requests]
    seeds = np.concatenate([request.seeds for request in requests])
    settings = jax.tree.map(
        lambda *values: np.repeat(np.stack(values), counts, axis=0),
        *(request.job.replace(space=None) for request in requests),
    )
    with collecting(len(seeds), first.progress) as collector:
        width = width or len(seeds)
        solve(first.problem, first.job, seeds, first.devices, collector.add, settings, width)
    ends = np.cumsum(counts)
    return [collector.result[end - count : end] for end, count in zip(ends, counts, strict=True)]


def batch_key(request: Request) -> Hashable:
    """Return what requests on one problem must have in common to run together."""
    leaves, structure = jax.tree.flatten((request.problem, request.job))
    return structure, tuple(map(jax.typeof, leaves))


def solve(
    problem: Problem,
    job: Job,
    seeds: UInt32[np.ndarray, "runs 2"],
    devices: list[Any],
    deliver: Callable[[int, int, Result], None],
    settings: Job | None = None,
    width: int | None = None,
) -> None:
    """Run all `seeds`, handing each finished chunk to `deliver(start, count, chunk)`.

    `settings` is as in `solve_queue`, and `width` as in `run_together`.
    """
    devices = devices[: width or len(seeds)]
    mesh = Mesh(np.array(devices), ("runs",))
    shared = jax.device_put((problem, job), NamedSharding(mesh, PartitionSpec()))
    each = -(-(width or len(seeds)) // len(devices))
    # Powers of two, so that nearby numbers of seeds share a program.
    lanes = min(MAX_LANES, each if width else 1 << (each - 1).bit_length())
    available = min(map(memory.device_bytes, devices))
    while True:
        queue = lanes if each <= lanes else lanes * QUEUE_PER_LANE
        build = functools.partial(_compile, shared, mesh, lanes, queue, settings is not None)
        program = cache.cached((mesh, lanes, queue, settings is not None), shared, build)
        needed = executables.program_bytes(program)
        if lanes == 1 or needed <= MEMORY_SHARE * available:
            break
        lanes = max(1, lanes >> int(needed / (MEMORY_SHARE * available)).bit_length())
    memory.check_run_fits(needed, available)

    for first in range(0, len(seeds), queue * len(devices)):
        last = min(first + queue * len(devices), len(seeds))
        shares = np.array_split(np.arange(first, last), len(devices))
        counts = np.array([len(share) for share in shares], np.int32)
        rows = np.concatenate([np.resize(share, queue) for share in shares])
        own = jax.tree.map(functools.partial(np.take, indices=rows, axis=0), (seeds, settings))
        results = jax.device_get(program(*shared, *own, counts))
        for device, share in enumerate(shares):
            if len(share):
                deliver(int(share[0]), len(share), results[device * queue : (device + 1) * queue])


def _compile(
    shared: tuple[Problem, Job], mesh: Mesh, lanes: int, queue: int, own_settings: bool
) -> jax.stages.Compiled:
    whole, split = PartitionSpec(), PartitionSpec("runs")

    def on_device(problem: Problem, job: Job, seeds: Any, settings: Any, count: Any) -> Result:
        return solve_queue(problem, job, seeds, count[0], lanes, settings)

    def rows(count: int, like: Any) -> jax.ShapeDtypeStruct:
        shape = (mesh.size * count, *like.shape)
        return jax.ShapeDtypeStruct(shape, like.dtype, sharding=NamedSharding(mesh, split))

    specs = (whole, whole, split, split, split)
    on_all = jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    settings = shared[1].replace(space=None) if own_settings else None
    own = jax.tree.map(functools.partial(rows, queue), (np.zeros(2, np.uint32), settings))
    traced = jax.jit(on_all).trace(*shared, *own, rows(1, np.int32(0)))
    return executables.compiled(traced, list(mesh.devices.flat))


def _share_a_batch(one: Request, other: Request) -> bool:
    leaves = (jax.tree.leaves((request.problem, request.job.space)) for request in (one, other))
    return batch_key(one) == batch_key(other) and all(
        ours is theirs or np.array_equal(ours, theirs, equal_nan=True)
        for ours, theirs in zip(*leaves, strict=True)
    )
