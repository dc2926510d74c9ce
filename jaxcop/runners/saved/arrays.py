"""Between a pytree and plain arrays that are named by their paths in it."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

T = TypeVar("T")
Arrays = dict[str, np.ndarray]


def named(prefix: str, tree: Any) -> Arrays:
    """Return the leaves of `tree`, with JAX keys as their data."""
    return _by_path(prefix, jax.device_get(without_keys(tree)))


def filled(prefix: str, blank: T, arrays: Arrays) -> T | None:
    """Return the tree that `named` took apart, or `None` if `blank` has another layout."""
    wanted = _by_path(prefix, jax.eval_shape(without_keys, blank))
    # Earlier versions kept no single constraints for the result, and no progress of a front.
    unknown = {
        name: leaf
        for name, leaf in wanted.items()
        if name.endswith((".ineq", ".eq")) or name.startswith("run.progress.")
    }
    arrays = {name: np.full(a.shape, np.nan, a.dtype) for name, a in unknown.items()} | arrays
    if _layout(wanted) != _layout({k: v for k, v in arrays.items() if k.startswith(prefix)}):
        return None
    leaves, structure = jax.tree.flatten(blank)
    pairs = zip(leaves, (jnp.asarray(arrays[name]) for name in wanted), strict=True)
    return jax.tree.unflatten(
        structure, [jax.random.wrap_key_data(new) if _is_key(old) else new for old, new in pairs]
    )


def without_keys(tree: Any) -> Any:
    """Return `tree` with each JAX key replaced by its data."""
    return jax.tree.map(lambda leaf: jax.random.key_data(leaf) if _is_key(leaf) else leaf, tree)


def _is_key(leaf: Any) -> bool:
    return hasattr(leaf, "dtype") and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _by_path(prefix: str, tree: Any) -> dict[str, Any]:
    leaves = jax.tree.leaves_with_path(tree)
    return {prefix + jax.tree_util.keystr(path): leaf for path, leaf in leaves}


def _layout(arrays: dict[str, Any]) -> dict[str, Any]:
    return {name: (array.shape, array.dtype) for name, array in arrays.items()}
