"""How much memory work needs, and refusing work that cannot fit."""

import contextlib
import functools
import math
import os
from typing import Any

import jax

from jaxcop.core import container


def tree_bytes(tree: Any) -> int:
    """Return the size of the arrays, or shapes of arrays, in `tree`."""
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def host_bytes() -> float:
    """Return the memory that this process may use, or infinity if that is unknown."""
    limits = [container.limits().memory]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(ImportError):  # Windows has no such limit.
        import resource

        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(address_space)
    return min(limits)


def device_bytes(device: Any) -> float:
    """Return the free memory of a device."""
    stats = device.memory_stats()
    if not stats or "bytes_limit" not in stats:
        return host_bytes()
    return stats["bytes_limit"] - stats.get("bytes_in_use", 0)


@functools.cache
def largest_bytes() -> float:
    """Return the most memory that the host or any local device has."""
    stats = [device.memory_stats() or {} for device in jax.local_devices()]
    return max(host_bytes(), *(entry.get("bytes_limit", 0) for entry in stats))


def check_fits(needed: float, available: float, what: str, cure: str) -> None:
    """Raise `MemoryError` with the estimated size if `needed` exceeds `available`."""
    if needed > available:
        raise MemoryError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, "
            f"but only {available / 1e9:,.1f} GB is there. {cure}"
        )


def check_run_fits(needed: float, available: float) -> None:
    """Raise `MemoryError` if a single run cannot fit."""
    check_fits(needed, available, "One run", "Use a smaller pop_size or history, or float32.")
