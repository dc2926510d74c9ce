"""The ask/tell protocol that every solver follows."""

import abc
import copy
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, Key

from jaxcop.core.frozen import Frozen, static
from jaxcop.core.settings import check_range, whole_number
from jaxcop.core.space.warped import reach
from jaxcop.kernels import random
from jaxcop.search.population import Population

T = TypeVar("T")

Setting = ArrayLike | tuple[ArrayLike, ArrayLike] | Callable[[Any], ArrayLike]
"""A number, a `(low, high)` range to draw from, or an optax schedule over generations."""

Draw = Callable[..., Float[Array, "size dim"]]
"""Gives random points, from a key and their number."""


class Task(Frozen):
    """All that a solver knows of the problem and of the run so far.

    Attributes:
        lower: The lower corner of the box of genes.
        upper: Its upper corner.
        discrete: Which genes stand for discrete values. Only their whole part matters.
        permutations: For each `Permutation`, its first gene and the one after its last. Only
            the order of these genes matters.
        n_starts: How many leading rows of the first batch hold the user's starting points.
        radius: The share of each gene's range around them in which the first batch lies, or
            `None` for the whole box. See `around` and `first_steps`.
        noisy: Whether a point's values differ from one evaluation to the next.
        workers: How many points are evaluated at once, so that a smaller batch saves no time.
        kind: The kind of step in hand, where that is known while compiling. See `switch`.
        n_objectives: The number of objectives.
        eq_tol: The tolerance at which results are judged.
        max_evals: The budget.
        evals: Evaluations used before the batch in hand.
        generation: Batches told since the first, so 0 in the first `ask` and `tell`.
    """

    lower: Float[Array, " dim"]
    upper: Float[Array, " dim"]
    discrete: tuple[bool, ...] = static()
    n_objectives: int = static()
    eq_tol: Float[Array, ""]
    max_evals: Int[Array, ""]
    evals: Int[Array, ""]
    generation: Int[Array, ""]
    permutations: tuple[tuple[int, int], ...] = static(default=())
    n_starts: int = static(default=0)
    noisy: bool = static(default=False)
    workers: int = static(default=1)
    kind: int | None = static(default=None)
    radius: Float[Array, ""] | None = None

    @property
    def continuous(self) -> Bool[np.ndarray, " dim"]:
        """Which genes stand for real values."""
        mask = ~np.array(self.discrete)
        for first, stop in self.permutations:
            mask[first:stop] = False
        return mask

    @property
    def dim(self) -> int:
        """The number of genes."""
        return len(self.discrete)

    @property
    def dtype(self) -> jnp.dtype:
        """The precision of the run."""
        return self.lower.dtype

    @property
    def progress(self) -> Float[Array, ""]:
        """The share of the budget that is used."""
        return self.evals.astype(self.dtype) / self.max_evals.astype(self.dtype)

    def uniform(self, key: Key[Array, ""], size: int) -> Float[Array, "size dim"]:
        """Draw `size` points uniformly from the box."""
        return random.uniform(key, (size, self.dim), self.dtype, self.lower, self.upper)

    def around(
        self, key: Key[Array, ""], starts: Float[Array, "starts dim"], size: int
    ) -> Float[Array, "size dim"]:
        """Draw `size` points uniformly within `radius` of each of the `starts` in turn."""
        assert self.radius is not None
        centres = starts[np.arange(size) % len(starts)]
        is_open = jnp.maximum(-self.lower, self.upper) == reach(self.dtype)
        width = jnp.where(is_open, 10 * jnp.maximum(jnp.abs(centres), 1), self.upper - self.lower)
        # A discrete value owns a whole cell, and members that all shared it could never leave.
        half = self.radius * width + np.asarray(self.discrete, self.dtype) / 2
        low, high = jnp.maximum(centres - half, self.lower), jnp.minimum(centres + half, self.upper)
        return random.uniform(key, centres.shape, self.dtype, low, high)

    def first_steps(self, usual: Float[Array, " dim"]) -> Float[Array, " dim"]:
        """Return a strategy's `usual` first step sizes, cut down to suit `radius`."""
        if self.radius is None:
            return usual
        half = self.radius * (self.upper - self.lower) + np.asarray(self.discrete, self.dtype) / 2
        return jnp.minimum(usual, half / 2)

    def switch(self, kind: Int[ArrayLike, ""], *branches: Callable[[], T]) -> T:
        """Return `branches[kind]()`, where `kind` is the solver's `next_kind` before this step."""
        return lax.switch(kind, branches) if self.kind is None else branches[self.kind]()

    def value(self, setting: Setting) -> Float[Array, ""]:
        """Return the present value of a number or a schedule."""
        value = jnp.asarray(setting(self.generation) if callable(setting) else setting, self.dtype)
        if value.ndim:
            raise ValueError(
                f"A solver setting has shape {value.shape}, but must be one number. "
                "To try several values, map over them with jax.vmap."
            )
        return value

    def draw(self, key: Key[Array, ""], setting: Setting, size: int) -> Float[Array, "#size 1"]:
        """Return a setting as a column, with a draw for each member if it is a range."""
        if isinstance(setting, tuple):
            return random.uniform(key, (size, 1), self.dtype, *map(self.value, setting))
        return self.value(setting).reshape(1, 1)


def near_starts(
    task: Task, starts: Float[Array, "starts dim"], draw: Draw, wanted: Bool[Array, ""]
) -> Draw:
    """Return a `draw` that keeps within the task's `radius` of the `starts` where `wanted`."""
    return lambda key, size: jnp.where(wanted, task.around(key, starts, size), draw(key, size))


class Proposal(NamedTuple):
    """Points that a solver wants evaluated. The driver clips them to the box.

    Attributes:
        x: Genes, in the same shape every time.
        count: How many leading rows to evaluate and charge, at least one. `None` means all.
        differentiate: Whether the Jacobian at row 0 is wanted too. `None` means never.
    """

    x: Float[Array, "batch dim"]
    count: Int[Array, ""] | None = None  # type: ignore[assignment]
    differentiate: Bool[Array, ""] | None = None


class Solver(Frozen, abc.ABC):
    """A search method, written for one run. It proposes points and is told their values.

    The driver calls `sample` and `init` once, then `ask` and `tell` in turn, each with a fresh
    key. The state is any pytree of arrays whose shapes stay fixed. A subclass is a frozen
    dataclass: declare sizes and switches with `static`, and the other settings are traced.

    Attributes:
        pop_size: The number of members.
    """

    pop_size: int = static(default=100)

    multi_objective: ClassVar[bool] = False
    """Whether the solver returns a front, through `front`."""

    ragged: ClassVar[bool] = False
    """Whether proposals often count few of their rows. A CPU then skips most of the others."""

    scale_free: ClassVar[bool] = False
    """Whether the solver copes with a box of any width. Others get open ends compressed."""

    slow_to_compile: ClassVar[bool] = False
    """Whether `minimize` by default keeps the solver's program apart from the functions'."""

    state_version: ClassVar[int] = 1
    """Raise this when the state's layout or meaning changes, so that saved runs are not misread."""

    def step_costs(self, state: Any) -> tuple[float, ...]:
        """Return the rough relative cost of each kind of step, given only the state's shapes.

        An accelerator takes one kind at a time, while the runs that want another wait.
        """
        return (1.0,)

    def next_kind(self, state: Any) -> Int[ArrayLike, ""]:
        """Return the kind of the next `ask` and `tell`, as an index into `step_costs`."""
        return 0

    def default_size(self, dim: int, max_evals: int) -> int | None:
        """Return the number of members for a solver whose `pop_size` is `None`."""
        return None

    def with_size(self, pop_size: int | None) -> Self:
        """Return a copy with this `pop_size`, unchecked: a tiny budget may leave one member."""
        sized = copy.copy(self)
        sized._set(pop_size=pop_size)
        return sized

    def default_budget(self, dim: int) -> int:
        """Return the budget for a call that gives no `max_evals`."""
        return 1000 * self.pop_size

    def sample(self, key: Key[Array, ""], task: Task) -> Float[Array, "first dim"]:
        """Return the first batch. The driver puts the user's starts in the leading rows."""
        return task.uniform(key, self.pop_size)

    @abc.abstractmethod
    def init(self, key: Key[Array, ""], task: Task, batch: Population) -> Any:
        """Return the state, given the values of the first batch."""

    @abc.abstractmethod
    def ask(self, key: Key[Array, ""], task: Task, state: Any) -> tuple[Proposal, Any]:
        """Return the next points, and the state with whatever `tell` must remember of them."""

    @abc.abstractmethod
    def tell(self, key: Key[Array, ""], task: Task, state: Any, batch: Population) -> Any:
        """Return the next state, given the values of the proposal."""

    def tell_jacobian(self, task: Task, state: Any, jacobian: Float[Array, "values dim"]) -> Any:
        """Receive the derivatives of `fun`, `ineq` and `eq` at row 0, just before `tell`.

        They are zero unless the proposal asked for them, and may hold NaN.
        """
        raise NotImplementedError(f"{type(self).__name__} asks for a Jacobian but takes none.")

    def front(self, state: Any) -> Population:
        """Return the fixed number of rows that hold the best front of a multi-objective run."""
        raise NotImplementedError(f"{type(self).__name__} keeps no front.")

    def recommend(self, task: Task, state: Any) -> Population | None:
        """Return the answer of a noisy run, with estimates of its values.

        With `None`, or a point that has failed, the answer is the best single evaluation.
        """
        return None

    def record(self, task: Task, state: Any) -> dict[str, ArrayLike]:
        """Return quantities to follow, such as a diversity. They go into `history.records`."""
        return {}

    def converged(self, task: Task, state: Any) -> Bool[Array, ""]:
        """Whether more search looks pointless. This ends a run that has no `max_evals`."""
        return jnp.asarray(False)

    def _check_size(self, name: str, least: int, why: str = "") -> None:
        self._set(**{name: whole_number(name, getattr(self, name), least, why)})

    def _check_setting(self, name: str, low: float, high: float) -> None:
        setting = getattr(self, name)
        check_range(name, setting, low, high)
        if isinstance(setting, list | tuple):
            if len(setting) != 2:
                raise ValueError(f"{name} must be a number or a (low, high) pair, not {setting}.")
            self._set(**{name: tuple(setting)})
