"""What ordinary code costs: naturally written functions, and runs under `jit`.

Run `python bench/ratios.py`.
"""

import functools

import click
import common
import jax
import jax.numpy as jnp
import numpy as np

import jaxcop

DIM, SEEDS = 12, np.arange(16)
MATRIX = np.random.default_rng(0).normal(size=(DIM, DIM))


def as_list(x):
    return [x[i] * x[(i + 1) % DIM] - 0.5 for i in range(DIM)]


def by_setting(x):
    values = jnp.zeros(DIM)
    for i, value in enumerate(as_list(x)):
        values = values.at[i].set(value)
    return values


CONSTRAINTS = {
    "sum": lambda x: jnp.sum(MATRIX * x, axis=-1) - 1,
    "product": lambda x: MATRIX @ x - 1,
    "list": as_list,
    "at": by_setting,
}
RATIOS = {
    "`A @ x` / `jnp.sum(A * x, -1)`": ("product", "sum"),
    "`.at[i].set` / a list": ("at", "list"),
    "`jit(vmap(minimize))` / a direct call": ("mapped", "product"),
}


def forms(solver, rounds):
    """Return the median ratios of times, with all forms taking turns."""

    def solve(problem, seed):
        return jaxcop.minimize(problem, solver, seed=seed, max_evals=20_000, fused=True)

    box, objective = jaxcop.Real(-2, 2, shape=DIM), lambda x: jnp.sum((x - 1) ** 2)
    calls = {
        name: functools.partial(solve, jaxcop.Problem(objective, box, ineq=ineq))
        for name, ineq in CONSTRAINTS.items()
    }
    calls["mapped"] = jax.jit(jax.vmap(calls["product"]))
    turns = [
        {name: common.timed(call, SEEDS)[0] for name, call in calls.items()}
        for _ in range(1 + rounds)
    ][1:]  # The first compiles.
    return {
        label: f"{np.median([turn[natural] / turn[tuned] for turn in turns]):.2f}"
        for label, (natural, tuned) in RATIOS.items()
    }


@click.command(help=__doc__)
@click.option("--solver", "solvers", multiple=True, default=["de", "auto"], show_default=True)
@click.option("--rounds", default=5, type=click.IntRange(1), show_default=True)
@common.out_option
def main(solvers, rounds, out):
    common.pin(1)
    rows = [{"solver": solver} | forms(solver, rounds) for solver in solvers]
    tables = {f"{DIM} variables and {len(SEEDS)} seeds, on one core": rows}
    common.publish(out, "ratios", tables)


if __name__ == "__main__":
    main()
