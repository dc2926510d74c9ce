"""A new solver built from kernels: DE that keeps the best of parents and trials together."""

import jax

import jaxcop
from jaxcop import kernels
from jaxcop.solvers import Proposal, Solver, static


class PlusDE(Solver):
    pop_size: int = static(default=60)
    scale_factor: float = 0.8
    crossover_rate: float = 0.9

    def init(self, key, task, batch):
        return batch.bare()

    def ask(self, key, task, members):
        mutation_key, crossover_key = kernels.random.split(key)
        mutants = kernels.rand_1(mutation_key, members.x, task.value(self.scale_factor))
        rate = task.value(self.crossover_rate)
        trials = kernels.binomial(crossover_key, members.x, mutants, rate)
        return Proposal(kernels.reflect(trials, task.lower, task.upper)), members

    def tell(self, key, task, members, batch):
        pool = batch.bare().join(members)
        return pool.take(kernels.survivors(self.pop_size, pool.violation, pool.fun))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    problem = jaxcop.problems.get("g04")
    print(jaxcop.minimize(problem, PlusDE(), seed=range(30), target=problem.best_known + 1e-4))
