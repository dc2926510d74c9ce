"""Evaluations per second beside genoxide, pygmo, SciPy, evosax and pymoo, on one core.

Run `python bench/throughput.py`. The contenders take turns, and each gets its median round.
"""

import functools

import click
import common
import numpy as np
import peers

import jaxcop
from jaxcop import metrics, solvers

G07, ZDT1 = jaxcop.problems.get("g07"), jaxcop.problems.get("zdt1")


def ours(problem, solver, seeds, max_evals):
    def run():
        result = jaxcop.minimize(problem, solver, seed=range(seeds), max_evals=max_evals)
        return result.evals, result

    return run


def theirs(function, seeds):
    return lambda: tuple(zip(*map(function, range(seeds)), strict=True))


def g07_quality(found):
    fun = np.where(found.feasible, found.fun, np.inf) if isinstance(found, jaxcop.Result) else found
    return f"{np.median(fun):.5f}"


def zdt1_quality(found):
    fronts = [front.fun for front in found.front()] if isinstance(found, jaxcop.Result) else found
    reference = ZDT1.pareto_front(500)
    return f"{np.median([metrics.igd(front, reference) for front in fronts]):.4f}"


def contests():
    on_g07 = functools.partial(ours, G07, seeds=64, max_evals=peers.DE_EVALS)
    on_zdt1 = functools.partial(ours, ZDT1, seeds=32, max_evals=peers.FRONT_EVALS)
    plain_de = solvers.DE(pop_size=peers.DE_POP, scale_factor=peers.F, crossover_rate=peers.CR)
    single = {
        "jaxcop DE": on_g07(plain_de),
        "jaxcop MDEDP": on_g07(solvers.MDEDP()),
        "jaxcop MOCoDE": on_g07(solvers.MOCoDE(), seeds=16),
        "jaxcop DE-MOC": on_g07(solvers.DEMOC(), seeds=16),
        "genoxide DE": theirs(peers.genoxide_de, 32),
        "pygmo DE": theirs(peers.pygmo_de, 8),
    }
    slow_single = {
        "SciPy DE": peers.scipy_de,
        "evosax DE": peers.evosax_de,
        "pymoo DE": peers.pymoo_de,
    }
    several = {
        "jaxcop NSGA-II": on_zdt1(solvers.NSGA2()),
        "jaxcop MODESA": on_zdt1(solvers.MODESA()),
        "jaxcop CMBOA": on_zdt1(solvers.CMBOA()),
        "genoxide NSGA-II": theirs(peers.genoxide_nsga2, 16),
        "pygmo NSGA-II": theirs(peers.pygmo_nsga2, 8),
    }
    yield "g07, 240,000 evaluations", single, slow_single, "median f", g07_quality
    slow_several = {"pymoo NSGA-II": peers.pymoo_nsga2}
    yield "ZDT1, 100 × 250", several, slow_several, "median IGD", zdt1_quality


def measure(quick, slow, rounds):
    """Return each contender's evaluations per second and findings. Slow ones run once."""
    for run in quick.values():
        run()  # Compiles.
    rates, findings = {}, {}
    turns = [*list(quick.items()) * rounds, *((name, theirs(one, 1)) for name, one in slow.items())]
    for name, run in turns:
        seconds, (evals, findings[name]) = common.timed(run)
        rates.setdefault(name, []).append(np.sum(evals) / seconds)
    return {name: float(np.median(each)) for name, each in rates.items()}, findings


def draw(axes, title, rates):
    names = sorted(rates, key=rates.get)
    millions = [rates[name] / 1e6 for name in names]
    colours = [common.OURS if name.startswith("jaxcop") else common.THEIRS for name in names]
    bars = axes.barh(names, millions, color=colours)
    axes.bar_label(
        bars, [f"{rate:.3g}" if rate > 1 else f"{rate:.2g}" for rate in millions], padding=3
    )
    axes.set(title=title, xlabel="million evaluations per second")
    axes.margins(x=0.12)


@click.command(help=__doc__)
@click.option("--rounds", default=5, show_default=True)
@click.option(
    "--native-only", is_flag=True, help="Skip SciPy, evosax and pymoo, which take longest."
)
@common.out_option
def main(rounds, native_only, out):
    common.pin(1)
    if not native_only:
        peers.warm_up()
    tables, (page, panels) = {}, common.figure(2)
    for axes, (title, quick, slow, measure_name, quality) in zip(panels, contests(), strict=True):
        rates, findings = measure(quick, {} if native_only else slow, rounds)
        yardstick = next(rate for name, rate in rates.items() if name.startswith("genoxide"))
        tables[title] = [
            {
                "": name,
                "ns per evaluation": f"{1e9 / rate:,.0f}",
                "× genoxide": f"{rate / yardstick:.3g}",
                measure_name: quality(findings[name]),
            }
            for name, rate in rates.items()
        ]
        draw(axes, title, rates)
    common.publish(out, "throughput", tables)
    page.savefig(out / "throughput.png", dpi=130)


if __name__ == "__main__":
    main()
