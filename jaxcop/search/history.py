"""A run's thinned history, held in a fixed number of records."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from jaxcop.core.history import History


def start(first: History, n_records: int) -> History:
    """Return a history with every record set to the `first`."""
    return jax.tree.map(lambda field: jnp.broadcast_to(field, (n_records, *field.shape)), first)


def record(
    history: History, now: History, max_evals: Int[Array, ""], counts: tuple[int, ...]
) -> History:
    """Write `now` at the next checkpoint, where later generations may overwrite it.

    The checkpoints are the stated `counts`, or else spaced geometrically.
    """
    last = len(history.evals) - 1
    if counts:
        slot = jnp.minimum(jnp.sum(now.evals > np.array(counts), dtype=jnp.int32), last)
        is_late = now.evals > counts[-1]
        now = jax.tree.map(lambda old, new: jnp.where(is_late, old[last], new), history, now)
    else:
        first, used, budget = (
            jnp.log(n.astype(now.fun.dtype)) for n in (history.evals[0], now.evals, max_evals)
        )
        slot = jnp.ceil(last * (used - first) / (budget - first)).astype(jnp.int32)
        slot = jnp.clip(slot, 1, last)
    return jax.tree.map(
        lambda records, new: lax.dynamic_update_index_in_dim(records, new, slot, 0), history, now
    )


def respaced(history: History, max_evals: Int[Array, ""]) -> History:
    """Return geometrically spaced records at the checkpoints of another budget."""
    records = fill_gaps(history)
    blank = start(jax.tree.map(lambda field: field[0], records), len(records.evals))
    return lax.scan(lambda new, now: (record(new, now, max_evals, ()), None), blank, records)[0]


def fill_gaps(history: History) -> History:
    """Give each checkpoint that no generation wrote the record before it."""
    slots = jnp.arange(len(history.evals))
    written = jnp.where(history.evals > history.evals[0], slots, 0)
    source = lax.cummax(written)
    return jax.tree.map(lambda records: records[source], history)
