"""Compiled programs kept between processes.

A program is filed under all that the compiler gets, so no change to a function can go unnoticed.
A *recipe*, a digest of what it was traced from, may point to it, which also spares the tracing.
"""

import contextlib
import copyreg
import functools
import hashlib
import os
import pickle
import platform
import re
import sys
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.stages import Compiled, Traced

from jaxcop.compiler import disk
from jaxcop.identity import code, settings
from jaxcop.identity.fingerprint import fingerprint
from jaxcop.identity.traces import Trace
from jaxcop.lowlevel import unstable

_FORMAT = 4
_VERSIONED = {"jax", "jaxcop", "jaxlib", "numpy", *sys.stdlib_module_names}
_CALLS = re.compile(r'custom_call @"?([\w.$-]+)')
# Any other target may be a pointer into this process, such as that of a callback.
_LASTING_CALLS = re.compile(r"lapack_|cusolver_|cublas_|Sharding$|SPMD|mhlo\.")
_OBJECT_FILES = (b"\x7fELF\x02\x01\x01", b"\xcf\xfa\xed\xfe\x0c\x00\x00\x01")  # Linux, macOS
_CPU_FACTS = re.compile(
    r"^(?:vendor_id|cpu family|model|flags|Features|CPU [aipv]|isa|cpu\s*:).*", re.M
)

# XLA takes a tenth of a second to work this out for a large program, so it is kept too.
_memory: weakref.WeakKeyDictionary[Compiled, int] = weakref.WeakKeyDictionary()


def compiled(
    traced: Traced,
    devices: Sequence[Any],
    options: dict[str, Any] | None = None,
    recipe: str | None = None,
    meanwhile: Callable[[], Any] | None = None,
) -> Compiled:
    """Compile a traced function for `devices`, unless some process has done that before."""
    lowered = traced.lower()
    compile_now = functools.partial(_beside, meanwhile, lowered.compile, options)
    if not _may_keep():
        return compile_now()
    text = lowered.as_text()
    calls = _CALLS.findall(text)
    if traced.jaxpr.effects or not all(map(_LASTING_CALLS.match, calls)):
        return compile_now()
    # The text leaves out which arguments go unused, and in later versions of JAX large constants.
    key = _key(devices, "program", text, Trace(traced.lojax.jaxpr).digest, options)
    if (program := _load(key, lowered.in_tree, lowered.out_tree, devices)) is None:
        program = compile_now()
        _store(key, program)
    if recipe is not None and not calls:  # JAX loads a library only when it lowers a call of it.
        with contextlib.suppress(Exception):
            disk.put(_key(devices, "recipe", recipe), pickle.dumps((key, lowered.out_tree)))
    return program


def _beside(meanwhile: Callable[[], Any] | None, work: Callable[..., Any], *arguments: Any) -> Any:
    """Return what XLA's `work` gives, and call `meanwhile` in this thread while it lasts."""
    if meanwhile is None:
        return work(*arguments)
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(work, *arguments)
        meanwhile()
        return future.result()


def recipe(function: Any, arguments: tuple[Any, ...]) -> str | None:
    """Return a digest that stands for a trace, unless it would run other code than jaxcop's."""
    if not _may_keep() or code.version.value is not None or code.is_patched():
        return None
    leaves, layout = jax.tree.flatten(arguments)
    found = fingerprint((function, layout, [repr(jax.typeof(leaf)) for leaf in leaves]))
    is_sure = not found.unknown and not found.has_code and _VERSIONED.issuperset(found.libraries)
    return code.edition() + found.digest if is_sure else None


def by_recipe(recipe: str, arguments: tuple[Any, ...], devices: Sequence[Any]) -> Compiled | None:
    """Return the program that was last compiled with this recipe, if it is still kept."""
    if (entry := disk.get(_key(devices, "recipe", recipe))) is not None:
        with contextlib.suppress(Exception):
            key, results = pickle.loads(entry)
            return _load(key, jax.tree.structure((arguments, {})), results, devices)
    return None


def shapes(function: Any, arguments: tuple[Any, ...]) -> Any:
    """Return the shapes of a function's result, without tracing if some process has done so."""
    key = (found := recipe(function, arguments)) and _key((), "shapes", found)
    if key and (entry := disk.get(key)) is not None:
        with contextlib.suppress(Exception):
            structure, types = pickle.loads(entry)
            return structure.unflatten(jax.ShapeDtypeStruct(*each) for each in types)
    leaves, structure = jax.tree.flatten(jax.eval_shape(function, *arguments))
    types = [(leaf.shape, leaf.dtype) for leaf in leaves]
    if key:
        with contextlib.suppress(Exception):
            disk.put(key, pickle.dumps((structure, types)))
    return jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*each) for each in types])


def program_bytes(program: Compiled) -> int:
    """Return what one call of a compiled program allocates on each device."""
    if program not in _memory:
        usage: Any = program.memory_analysis()
        _memory[program] = usage.temp_size_in_bytes + usage.output_size_in_bytes if usage else 0
    return _memory[program]


def _may_keep() -> bool:
    return unstable.executables is not None and disk.folder() is not None


def _store(key: str, program: Compiled) -> None:
    with contextlib.suppress(Exception):  # What cannot be kept is compiled again next time.
        # JAX 0.12 knows its default layout by identity. A copy would spoil the types of results.
        if (layout := getattr(jax.typeof(0), "layout", None)) is not None:
            copyreg.pickle(type(layout), lambda _: repr(layout))
        entry = unstable.executables.serialize(program)[0]
        # A program that came out of JAX's own cache is serialized without its machine code.
        maybe_loaded = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
        if not maybe_loaded or any(mark in entry for mark in _OBJECT_FILES):
            disk.put(key, pickle.dumps((entry, program_bytes(program))))


def _load(key: str, arguments: Any, results: Any, devices: Sequence[Any]) -> Compiled | None:
    if (entry := disk.get(key)) is not None:
        with contextlib.suppress(Exception):  # Whatever is wrong with it, compiling will do.
            binary, needed = pickle.loads(entry)
            program = unstable.executables.deserialize_and_load(
                binary, arguments, results, devices[0].client, devices
            )
            _memory[program] = needed
            return program
    return None


def _key(devices: Sequence[Any], *parts: Any) -> str:
    targets = [(each.id, each.device_kind, each.client.platform_version) for each in devices]
    versions = (_FORMAT, sys.version, jax.__version__, jaxlib.__version__, np.__version__)
    # XLA read its flags when it started, and the variable may have changed since.
    flags = unstable.executables.get_compile_options(1, 1).SerializeAsString()
    context = (
        versions,
        targets,
        _machine(),
        flags,
        os.environ.get("XLA_FLAGS"),
        settings.current(),
    )
    return hashlib.sha256(repr((context, parts)).encode()).hexdigest()


@functools.cache
def _machine() -> tuple[Any, ...]:
    """Describe the processor. Code for another one could crash, or round differently."""
    try:
        facts = sorted(set(_CPU_FACTS.findall(Path("/proc/cpuinfo").read_text())))
    except OSError:
        facts = []
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return sys.platform, platform.machine(), facts or platform.node(), cores
