"""A problem as a NumPy function of rows of genes."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcop.core import blackbox, encoding
from jaxcop.core.failures import Tally
from jaxcop.core.problem import Problem
from jaxcop.core.seeds import seed_words
from jaxcop.kernels import random

_BLOCK_ROWS = 64

Genes = Float[np.ndarray, "points dim"]


class Evaluator:
    """Evaluates any number of points with two compiled programs: for one, and for a block."""

    def __init__(self, problem: Problem, sizes: tuple[int, ...], dtype: np.dtype) -> None:
        self.sizes, self.eq_tol, self._problem = sizes, float(problem.eq_tol), problem
        self.tally = Tally(problem.name)
        space, anonymous = encoding.for_search(problem.space, dtype), problem.anonymous(dtype)
        self.lower, self.upper = (
            np.array(side, float) for side in encoding.gene_bounds(space, dtype)
        )
        self.discrete = np.array(encoding.discrete_genes(space))

        def decode(genes: Array) -> Any:
            return encoding.decode(space, genes.astype(dtype))

        def values(genes: Array, words: Array, number: Array) -> Float[Array, " values"]:
            key = random.fold_in(random.as_key(words), number) if problem.noisy else None
            return jnp.hstack(anonymous.objective(decode(genes), key))

        def block(genes: Array, words: Array, first: Array) -> Float[Array, "points values"]:
            return jax.vmap(values, (0, None, 0))(genes, words, first + jnp.arange(len(genes)))

        self._decode, self._values = jax.jit(jax.vmap(decode)), jax.jit(block)

    def __call__(self, genes: Genes, seed: int, evals: int) -> Float[np.ndarray, "points values"]:
        """Return the objectives, inequalities, equalities and violation of each point."""
        if self._problem.black_box is None:
            words = _words(seed)
            table = _in_blocks(lambda rows, start: self._values(rows, words, evals + start), genes)
        else:
            points = self._points(genes)
            table = np.hstack(blackbox.call(self._problem, points, self.sizes, self.tally))
        fun, ineq, eq = self.split(table.astype(float))
        violation = np.maximum(ineq, 0).sum(1) + np.maximum(np.abs(eq) - self.eq_tol, 0).sum(1)
        usable = (violation > 0) | ((violation == 0) & np.isfinite(fun).all(1))
        return np.column_stack([table, np.where(usable, violation, np.inf)])

    def split(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the columns of the objectives, the inequalities and the equalities."""
        m, n, k = self.sizes
        return table[..., :m], table[..., m : m + n], table[..., m + n : m + n + k]

    def flat_points(self, genes: Genes) -> Float[np.ndarray, "points numbers"]:
        """Return the points that genes stand for, each as one row."""
        leaves = jax.tree.leaves(self._points(genes))
        return np.hstack([leaf.reshape(len(genes), -1) for leaf in leaves])

    def _points(self, genes: Genes) -> Any:
        return _in_blocks(lambda rows, _: self._decode(rows), genes)


@functools.lru_cache(maxsize=16)
def evaluator_of(problem: Problem, sizes: tuple[int, ...], dtype: str) -> Evaluator:
    """Return the same evaluator for each chunk, since a new one would compile again."""
    return Evaluator(problem, sizes, np.dtype(dtype))


@functools.lru_cache(maxsize=1)
def _words(seed: int) -> np.ndarray:
    return np.asarray(seed_words(seed))


def _in_blocks(function: Callable[[Genes, int], Any], genes: Genes) -> Any:
    if len(genes) == 1:
        return jax.tree.map(np.asarray, function(genes, 0))
    blocks = [
        function(np.resize(genes[start:][:_BLOCK_ROWS], (_BLOCK_ROWS, genes.shape[1])), start)
        for start in range(0, len(genes), _BLOCK_ROWS)
    ]
    return jax.tree.map(lambda *each: np.concatenate(each)[: len(genes)], *blocks)
