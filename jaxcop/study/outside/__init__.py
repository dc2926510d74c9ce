"""Optimizers that are not jaxcop's, run as plain functions while we keep the books."""

import contextlib
import random
import types
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxcop.study.outside.attempt import Attempt, RunOver
from jaxcop.study.outside.evaluator import evaluator_of
from jaxcop.study.outside.ledger import Ledger, stacked
from jaxcop.study.pairs import Pair

__all__ = ["Attempt", "run"]


def run(pair: Pair, seeds: range) -> Any:
    """Call a pair's function for each seed. The answer has the fields of a `Result`."""
    subject, terms, outside = pair.subject, pair.terms, pair.terms.entry.solver
    assert terms.max_evals is not None
    results = []
    with jax.default_device("cpu"):  # Single points are not worth the trip to an accelerator.
        evaluator = evaluator_of(subject.problem, subject.sizes, terms.dtype)
        for seed in seeds:
            ledger = Ledger(subject.n_objectives, terms.max_evals, terms.history, subject.goal)
            attempt = Attempt(evaluator, ledger, seed)
            try:
                with _seeded(seed):
                    outside.function(attempt, **outside.settings)
            except RunOver:
                pass
            except Exception:
                if not attempt.over:  # Compiled code may pass `RunOver` on as another error.
                    raise
            if ledger.evals == 0:
                raise ValueError("The function returned without evaluating a point of its Attempt.")
            results.append(ledger.result())
        evaluator.tally.warn()
        result = stacked(results)
        genes = result.pop("genes")
        x = evaluator.flat_points(genes.reshape(-1, subject.dim)).reshape(*genes.shape[:-1], -1)
    history = result.pop("history")
    return types.SimpleNamespace(**result, x=x, history=history)


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed the global generators, which some optimizers draw from, and put them back after."""
    before = random.getstate(), np.random.get_state()
    random.seed(seed)
    np.random.seed(seed % 2**32)
    try:
        yield
    finally:
        random.setstate(before[0])
        np.random.set_state(before[1])
