"""A pytree as one array of words, since JAX takes microseconds for each array that it is handed."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, UInt

Words = UInt[Array | np.ndarray, " words"]


class _Slot(NamedTuple):
    """The place of one leaf."""

    start: int
    stop: int
    shape: tuple[int, ...]
    dtype: np.dtype
    bits: np.dtype
    """The unsigned type that holds its bits: one of its own size, or else a word."""
    generator: Any
    """For a JAX key, which is stored as its data, the kind of key."""


@dataclasses.dataclass(frozen=True)
class Packing:
    """Where the leaves of one layout lie among the words. It works in NumPy and in JAX."""

    structure: Any
    slots: tuple[_Slot, ...]
    word: np.dtype

    @classmethod
    def of(cls, tree: Any) -> "Packing":
        """Return the packing for trees like this one, which may hold only shapes."""
        word = np.dtype(jax.dtypes.canonicalize_dtype(np.uint64))
        leaves, structure = jax.tree.flatten(tree)
        slots: list[_Slot] = []
        for leaf in leaves:
            spec, generator = _stored_form(leaf)
            bits = np.dtype(f"u{min(spec.dtype.itemsize, word.itemsize)}")
            start = slots[-1].stop if slots else 0
            stop = start + math.prod(spec.shape) * spec.dtype.itemsize // bits.itemsize
            slots.append(_Slot(start, stop, spec.shape, spec.dtype, bits, generator))
        return cls(structure, tuple(slots), word)

    @property
    def size(self) -> int:
        """The number of words."""
        return self.slots[-1].stop

    def _fingerprint_(self) -> tuple[Any, ...]:
        return self.structure, repr(self.slots), self.word

    def parts(self, leaves: Any) -> list[Words]:
        """Return the words of the leading leaves, on the host."""
        return [
            _to_words(np.asarray(_data(leaf, slot), slot.dtype), slot.bits, self.word)
            for leaf, slot in zip(leaves, self.slots, strict=False)
        ]

    def pack(self, tree: Any) -> Words:
        """Return the words of a tree, on the host."""
        return np.concatenate(self.parts(self.structure.flatten_up_to(tree)))

    def leaves(self, words: Words) -> list[Any]:
        """Return the leaves that `words` hold, with the data in place of each key."""
        return [
            words[start:stop].astype(bits, copy=False).view(dtype).reshape(shape)
            for start, stop, shape, dtype, bits, _ in self.slots
        ]

    def unpack(self, words: Words) -> Any:
        """Return the tree that `words` hold. On the host, keys stay data."""
        leaves = self.leaves(words)
        if not isinstance(words, np.ndarray):
            leaves = [
                jax.random.wrap_key_data(leaf, impl=slot.generator) if slot.generator else leaf
                for leaf, slot in zip(leaves, self.slots, strict=True)
            ]
        return self.structure.unflatten(leaves)

    def written(self, tree: Any, words: Words, offset: int) -> Words:
        """Return `words` with those of a tree from `offset` on, inside a JAX program.

        XLA writes each leaf in place. In a concatenation it would branch for every word.
        """
        for leaf, slot in zip(self.structure.flatten_up_to(tree), self.slots, strict=True):
            if slot.stop > slot.start:
                own = _to_words(jnp.asarray(_data(leaf, slot), slot.dtype), slot.bits, self.word)
                words = lax.dynamic_update_slice(words, own, [np.uint32(offset + slot.start)])
        return words


def _to_words(array: Any, bits: np.dtype, word: np.dtype) -> Words:
    return array.ravel().view(bits).astype(word, copy=False)


def _data(leaf: Any, slot: _Slot) -> Any:
    is_key = slot.generator and not isinstance(leaf, np.ndarray)  # The host holds a key's data.
    return jax.random.key_data(leaf) if is_key else leaf


def _stored_form(leaf: Any) -> tuple[Any, Any]:
    spec = leaf if isinstance(leaf, jax.ShapeDtypeStruct) else jax.typeof(leaf)
    if not jnp.issubdtype(spec.dtype, jax.dtypes.prng_key):
        return spec, None
    generators = []

    def data(key: Array) -> Array:
        generators.append(jax.random.key_impl(key))
        return jax.random.key_data(key)

    return jax.eval_shape(data, leaf), generators[0]
