"""Compiled programs in this process, so that a second call with other numbers starts at once."""

import collections
import contextlib
import functools
import gc
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import jax

from jaxcop.compiler import executables, fusion
from jaxcop.identity import code, settings

T = TypeVar("T")

_CAPACITY = 64
_programs: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()
_lock = threading.Lock()
_spent = {"seconds": 0.0}


def seconds_building() -> float:
    """Return the time that this process has spent tracing, compiling and loading programs."""
    return _spent["seconds"]


def compiled(
    function: Callable[..., Any], arguments: tuple[Any, ...], device: Any, *fixed: Hashable
) -> jax.stages.Compiled:
    """Return the program that calls `function` with `fixed` and then arguments like these."""

    def build() -> jax.stages.Compiled:
        bound, place = (
            functools.partial(function, *fixed),
            jax.sharding.SingleDeviceSharding(device),
        )
        blanks = jax.tree.map(
            lambda t: jax.ShapeDtypeStruct(t.shape, t.dtype, weak_type=t.weak_type, sharding=place),
            jax.tree.map(jax.typeof, arguments),
        )
        recipe = executables.recipe(bound, blanks)
        if found := recipe and executables.by_recipe(recipe, blanks, [device]):
            return found
        finish = functools.partial(executables.compiled, devices=[device], recipe=recipe)
        if device.platform == "cpu":
            return fusion.compile_for_cpu(bound, blanks, finish)
        return finish(jax.jit(bound).trace(*blanks))

    return cached((function, fixed, device), arguments, build)


def jitted(function: Callable[..., T], arguments: Any) -> Callable[..., T]:
    """Return `jax.jit(function)`. Its traces of such arguments go when it leaves the cache."""
    return cached(function, arguments, lambda: jax.jit(functools.partial(function)))


def cached(label: Hashable, arguments: Any, build: Callable[[], T]) -> T:
    """Return what `build` made for this label, argument types and settings, calling it if new."""
    leaves, structure = jax.tree.flatten(arguments)
    key = (label, structure, tuple(map(jax.typeof, leaves)), settings.current(), code.version.value)
    with _lock:
        if key in _programs:
            _programs.move_to_end(key)
            return _programs[key]
    began = time.perf_counter()
    with _collector_paused():
        program = build()
    with _lock:
        _spent["seconds"] += time.perf_counter() - began
        _programs[key] = program
        if len(_programs) > _CAPACITY:
            _programs.popitem(last=False)
    return program


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Tracing makes many objects that stay, and each full collection would visit all of JAX's."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
