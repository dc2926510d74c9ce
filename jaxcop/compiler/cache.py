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

from jaxcop import notices
from jaxcop.compiler import executables, fusion
from jaxcop.identity import code, settings

T = TypeVar("T")

_CAPACITY = 64
_alone_on = (
    getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding
)
_programs: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()
_lock = threading.Lock()
_thread = threading.local()
_spent = {"seconds": 0.0}


def seconds_building() -> float:
    """Return the time that this process has spent tracing, compiling and loading programs."""
    return _spent["seconds"]


def compiled(
    function: Callable[..., Any], arguments: tuple[Any, ...], device: Any, *fixed: Hashable
) -> jax.stages.Compiled:
    """Return the program that calls `function` with `fixed` and then arguments like these."""
    return cached(
        (function, fixed, device), arguments, lambda: build(function, arguments, device, *fixed)
    )


def build(
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    device: Any,
    *fixed: Any,
    donate: bool = False,
    meanwhile: Callable[[], Any] | None = None,
) -> jax.stages.Compiled:
    """Load or compile such a program. If it may `donate`, it overwrites its first argument.

    `meanwhile` is called while XLA compiles, which takes another core.
    """
    bound, place = functools.partial(function, *fixed), _alone_on(device)
    blanks = jax.tree.map(
        lambda t: jax.ShapeDtypeStruct(t.shape, t.dtype, weak_type=t.weak_type, sharding=place),
        jax.tree.map(jax.typeof, arguments),
    )
    recipe = executables.recipe((bound, donate), blanks)
    if found := recipe and executables.by_recipe(recipe, blanks, [device]):
        return found

    def finish(function: Callable[..., Any], options: Any = None) -> jax.stages.Compiled:
        traced = jax.jit(function, donate_argnums=(0,) * donate).trace(*blanks)
        return executables.compiled(traced, [device], options, recipe, meanwhile)

    return (
        fusion.compile_for_cpu(bound, blanks, finish) if device.platform == "cpu" else finish(bound)
    )


def jitted(function: Callable[..., T], arguments: Any, *fixed: Hashable) -> Callable[..., T]:
    """Return `jax.jit(function)`. Its traces of such arguments go when it leaves the cache."""
    return cached(
        (function, fixed), arguments, lambda: jax.jit(functools.partial(function, *fixed))
    )


def shapes(function: Callable[..., T], arguments: tuple[Any, ...], *fixed: Hashable) -> T:
    """Return the shapes of what such a program returns. Tracing a large solver takes a while."""
    bound = functools.partial(function, *fixed)
    return cached(
        (shapes, function, fixed), arguments, lambda: executables.shapes(bound, arguments)
    )


def cached(label: Hashable, arguments: Any, make: Callable[[], T]) -> T:
    """Return what `make` made for this label, argument types and settings, calling it if new."""
    leaves, structure = jax.tree.flatten(arguments)
    key = (label, structure, tuple(map(jax.typeof, leaves)), settings.current(), code.version.value)
    with _lock:
        if key in _programs:
            _programs.move_to_end(key)
            return _programs[key]
    with _building():
        program = make()
    with _lock:
        _programs[key] = program
        if len(_programs) > _CAPACITY:
            _programs.popitem(last=False)
    return program


@contextlib.contextmanager
def _building() -> Iterator[None]:
    """Count the time, and say what takes it. One build may start another."""
    if getattr(_thread, "builds", False):
        yield
        return
    began, collects, _thread.builds = time.perf_counter(), gc.isenabled(), True
    # Tracing makes many objects that stay, and each full collection would visit all of JAX's.
    gc.disable()
    try:
        with notices.while_waiting("compiling..."):
            yield
    finally:
        _thread.builds = False
        if collects:
            gc.enable()
        with _lock:
            _spent["seconds"] += time.perf_counter() - began
