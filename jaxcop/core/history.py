"""The records of a run's progress."""

from typing import Any, NamedTuple, Self

import jax
from jaxtyping import Array, Float, Int


class History(NamedTuple):
    """The best point, or the front, at checkpoints spaced geometrically or at stated counts.

    Attributes:
        evals: The evaluations used when the record was taken, at the end of the last generation
            within its checkpoint. Records repeat where no generation ended between two
            checkpoints, and after the run has stopped.
        fun: The objective, or with several objectives the rows of the front's population.
        violation: The matching violation.
    """

    evals: Int[Array, "*seeds records"]
    fun: Float[Array, "*seeds_records_rows"]
    violation: Float[Array, "*seeds_records_rows"]

    @property
    def records(self) -> dict[str, Array]:
        """What the solver's `record` returned, by name, with the axes of `evals` in front."""
        return getattr(self, "_records", {})


@jax.tree_util.register_pytree_with_keys_class
class RecordedHistory(History):
    """A history with a solver's own quantities. It still unpacks into three fields."""

    _records: dict[str, Array]

    def __new__(cls, evals: Any, fun: Any, violation: Any, records: Any = None) -> Self:
        history = super().__new__(cls, evals, fun, violation)
        history._records = records
        return history

    def _asdict(self) -> dict[str, Any]:  # type: ignore[misc]
        return super()._asdict() | {"records": self._records}

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], None]:
        """Return the fields for JAX."""
        return [(jax.tree_util.GetAttrKey(k), field) for k, field in self._asdict().items()], None

    @classmethod
    def tree_unflatten(cls, _: None, fields: Any) -> Self:
        """Put the fields together again."""
        return cls(*fields)
