"""Which devices a call uses."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax

from jaxcop.core.functions import Functions
from jaxcop.core.problem import Problem
from jaxcop.core.settings import check_choice
from jaxcop.lowlevel import forks
from jaxcop.lowlevel.unstable import is_tracer


def using(device: Any) -> contextlib.AbstractContextManager[Any]:
    """Make a device, or a kind of device, JAX's default. `None` changes nothing."""
    forks.check()
    if device is None:
        return contextlib.nullcontext()
    if not isinstance(device, jax.Device):
        check_choice("device", device, ("cpu", "gpu", "tpu"))
        try:
            jax.local_devices(backend=device)
        except RuntimeError:
            raise ValueError(
                f"JAX finds no {device} here, only {jax.default_backend()}. For an NVIDIA GPU, run "
                'in your clone of jaxcop: pip install ".[cuda12]"'
            ) from None
    return jax.default_device(device)


def chosen() -> list[Any]:
    """Return JAX's default device if the user has set one, and else all of the default kind."""
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    return [default] if isinstance(default, jax.Device) else jax.local_devices(backend=default)


def is_sharded(tree: Any) -> bool:
    """Whether a mesh is in force, or any array in `tree` lies on several devices."""
    arrays = [leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array)]
    spread = any(not is_tracer(each) and len(each.devices()) > 1 for each in arrays)
    return spread or not jax.sharding.get_abstract_mesh().empty


@contextlib.contextmanager
def alone(device: Any) -> Iterator[None]:
    """Work on one device, whatever mesh is in force."""
    in_mesh = not jax.sharding.get_abstract_mesh().empty
    with jax.set_mesh(None) if in_mesh else contextlib.nullcontext(), jax.default_device(device):
        yield


def in_mesh_of(problem: Problem) -> contextlib.AbstractContextManager[Any]:
    """Enter the mesh that the types of a problem's values name, so that a run's types match."""
    mesh = (
        problem.objective.program.typed_mesh if isinstance(problem.objective, Functions) else None
    )
    if mesh is None or mesh.empty or not jax.sharding.get_abstract_mesh().empty:
        return contextlib.nullcontext()
    return jax.sharding.use_abstract_mesh(mesh)
