"""An optax optimizer as a setting: compared by what it holds, and described by what it does."""

import functools
import hashlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcop.identity.fingerprint import Snapshot

Vector = Float[Array, " dim"]

# Sizes far apart, so that clipping and a small epsilon show in the steps.
_PROBES = np.array([[1e-7, -0.02, 0.5], [3e-7, 0.7, -2.0], [-2e-7, 40.0, 900.0]])
_PROBED_COUNTS = (0, 10, 100, 1000, 10_000, 100_000)


class GradientOptimizer:
    """Holds optax's pair of closures, which are equal only to themselves."""

    def __init__(self, transformation: Any) -> None:
        if not all(callable(getattr(transformation, name, None)) for name in ("init", "update")):
            hint = " Call it with a learning rate." * callable(transformation)
            raise TypeError(
                "optimizer must be an optax optimizer such as optax.adam(0.01), "
                f"not {transformation!r}.{hint}"
            )
        self.init, self.update = transformation.init, transformation.update
        self._transformation = transformation
        self._contents = Snapshot((self.init, self.update))
        if any(part.endswith("Tracer)") for part in self._contents.unknown):
            raise TypeError(
                "The optimizer holds a traced value, but its settings are compiled into the run. "
                "Build it outside jit and vmap, and loop over learning rates in Python."
            )

    def step(self, gradient: Vector, state: Any, x: Vector) -> tuple[Vector, Any]:
        """Return the change of `x` and the next state, in the dtypes that came in."""
        import chex

        try:
            change, after = self.update(gradient, state, x)
        except TypeError as error:
            raise TypeError(
                "OpenES gives its optimizer only a gradient, a state and the variables as one "
                f"vector, so it cannot use line searches or the loss. The optimizer says: {error}"
            ) from error
        chex.assert_equal_shape([change, x], custom_message="The optimizer changes the shape.")
        after = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), after, state)
        return change.astype(x.dtype), after

    def start(self, x: Vector) -> Any:
        """Return the first state."""
        return jax.tree.map(jnp.asarray, self.init(x))

    @functools.cached_property
    def _description_(self) -> str:
        """Name the steps on fixed gradients, which outlast an upgrade of Python or optax."""
        steps = []
        with jax.enable_x64(True):
            x = jnp.array([1.0, -2.0, 3.0])
            for count in _PROBED_COUNTS:
                state = jax.tree.map(functools.partial(_advanced, count), self.start(x))
                for gradient in _PROBES:
                    change, state = self.step(jnp.asarray(gradient), state, x)
                    steps += [f"{each:.5g}" for each in change.tolist()]
        checksum = hashlib.sha256(" ".join(steps).encode()).hexdigest()[:12]
        return f"an optimizer with the first step {steps[2]} and checksum {checksum}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GradientOptimizer) and self._contents == other._contents

    def __hash__(self) -> int:
        return hash(self._contents)

    def _fingerprint_(self) -> tuple[Any, ...]:
        return self.init, self.update

    def __reduce__(self) -> tuple[Any, ...]:
        return GradientOptimizer, (self._transformation,)  # A snapshot holds in one process only.

    def __repr__(self) -> str:
        return "<optax optimizer>"


def _advanced(count: int, leaf: Array) -> Array:
    """Move a step counter on, so that later parts of a schedule are seen."""
    return leaf + count if leaf.ndim == 0 and jnp.issubdtype(leaf.dtype, jnp.integer) else leaf
