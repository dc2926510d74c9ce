"""Every interface of JAX that carries no promise of stability, and what happens without it.

Each group is `None` if this JAX lacks a part of it. Its users then take a slower way to the same
answer.
"""

import functools
import importlib
import types
import warnings
from typing import Any

import jax

GROUPS: list[tuple[str, ...]] = []
"""The dotted paths of everything that is looked up here."""

_lost: list[str] = []


def _group(fallback: str, *paths: str) -> Any:
    """Return a namespace of these objects, each under the last part of its path."""
    GROUPS.append(paths)
    found = {}
    for path in paths:
        module, _, name = path.rpartition(".")
        try:
            found[name] = getattr(importlib.import_module(module), name)
        except (ImportError, AttributeError):
            _lost.append(f"{path} (so {fallback})")
            return None
    return types.SimpleNamespace(**found)


jaxprs = _group(
    "each problem is compiled anew, operation by operation",
    *(f"jax.extend.core.{name}" for name in ("ClosedJaxpr", "jaxpr_as_fun")),
    "jax.extend.core.primitives.closed_call_p",
)
primitives = _group(
    "runs under your own jit take their accelerator's form on a CPU too",
    *(f"jax.extend.core.{name}" for name in ("Primitive", "unmapped_aval")),
    *(f"jax.interpreters.mlir.{name}" for name in ("lower_fun", "register_lowering")),
    "jax.interpreters.batching.primitive_batchers",
)
metadata = _group(
    "runs are not fused into CPU kernels", "jax.experimental.xla_metadata.set_xla_metadata"
)
executables = _group(
    "compiled programs are not kept on disk",
    "jax.experimental.serialize_executable.serialize",
    "jax.experimental.serialize_executable.deserialize_and_load",
    "jax.extend.backend.get_compile_options",
)
sources = _group("messages lack line numbers", "jax.extend.source_info_util.summarize")
backends = _group(
    "a fork is noticed only after a run", "jax._src.xla_bridge.backends_are_initialized"
)
eager = _group("indicators under your own jit fold constants", "jax.core.eval_context")
_tracers = _group("its class is looked up by tracing", "jax.core.Tracer")

if _lost:
    warnings.warn(
        f"JAX {jax.__version__} lacks {' and '.join(_lost)}. The results are still right. "
        "A newer jaxcop may restore the speed.",
        stacklevel=2,
    )


def is_tracer(value: Any) -> bool:
    """Whether a value is unknown until the caller's `jit` or `vmap` runs."""
    return isinstance(value, _tracers.Tracer if _tracers else _tracer_class())


@functools.cache
def _tracer_class() -> type:
    seen: list[Any] = []
    jax.eval_shape(seen.append, 0)
    return next(cls for cls in type(seen[0]).__mro__ if cls.__name__ == "Tracer")
