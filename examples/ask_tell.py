"""An external simulator by ask and tell: tune a damper. Interrupt it, and it resumes."""

from pathlib import Path

import jax
import numpy as np
from scipy import signal

import jaxcop

jax.config.update("jax_enable_x64", True)

STATE = Path("damper.npz")


def simulate(stiffness, damping):
    """Return a step response's summed error and its overshoot. This could run anywhere."""
    times, response = signal.step(([stiffness], [1, damping, stiffness]), T=np.linspace(0, 8, 80))
    return np.trapezoid(np.abs(response - 1), times), response.max() - 1


if __name__ == "__main__":
    space = {"stiffness": jaxcop.Real(0.5, 4), "damping": jaxcop.Real(0.1, 6)}
    optimizer = jaxcop.Optimizer(space, jaxcop.solvers.DE(pop_size=15), max_evals=600)
    if STATE.exists():
        optimizer.load(STATE)
    while not optimizer.done:
        x = optimizer.ask()
        error, overshoot = np.transpose(list(map(simulate, x["stiffness"], x["damping"])))
        optimizer.tell(error, ineq=overshoot - 0.02)
        optimizer.save(STATE)
    print(optimizer.result())
