"""Reference fronts against genoxide's, and against points built from the Pareto sets."""

import genoxide.problems as genoxide
import jax
import moocore
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymoo.util.ref_dirs import get_reference_directions
from scipy.spatial import KDTree

from jaxcop import problems

FINITE = {"ctp3": 13, "ctp4": 13, "cf1": 21}
CURVES = [*problems.names("zdt"), "osy", "tnk", "constr", *problems.names("ctp")]


def farthest(points, others):
    return KDTree(others).query(points)[0].max()


def neighbour_distances(points):
    return KDTree(points).query(points, k=2)[0][:, 1]


@pytest.mark.parametrize("name", problems.names("multiobjective"))
def test_fronts_have_the_size_asked_for_and_are_nondominated(name):
    for n in (1, 7, 300):
        front = problems.get(name).pareto_front(n)
        assert len(front) == min(n, FINITE.get(name, n))
        assert moocore.is_nondominated(front).all()


@pytest.mark.parametrize("name", CURVES)
def test_fronts_match_genoxide(name):
    # genoxide steps evenly in f1 on these two, which leaves wide gaps where they are steep.
    n = 40_000 if name in ("zdt1", "zdt4") else 5000
    ours = problems.get(name).pareto_front(n)
    theirs = getattr(genoxide, name.title())().optimal_front(n)
    extent = np.ptp(theirs, axis=0)
    assert farthest(ours / extent, theirs / extent) < 3e-3
    assert farthest(theirs / extent, ours / extent) < 3e-3
    corner = theirs.max(axis=0) + extent / 10
    volumes = [moocore.hypervolume(front, ref=corner) for front in (ours, theirs)]
    assert_allclose(*volumes, rtol=1e-4)


@pytest.mark.parametrize("name", [*problems.names("zdt"), "osy", "tnk", "constr", "ctp1", "cf6"])
def test_points_are_evenly_spread(name):
    gaps = neighbour_distances(problems.get(name).pareto_front(500))
    assert np.quantile(gaps, 0.95) < 1.05 * np.quantile(gaps, 0.05)


def cf_pareto_set(name, f1):
    """Points with the given first objective, as low in the second as the constraints allow."""
    j, x1 = np.arange(1, 11), f1[:, None]
    phase = 6 * np.pi * x1 + j * np.pi / 10
    if name == "cf1":
        x = x1 ** (0.5 + 1.5 * (j - 2) / 8)
    elif name == "cf2":
        x = np.where(j % 2, np.sin(phase), np.cos(phase))
    elif name == "cf4":
        x = np.sin(phase)
        x[:, 1] += np.select([f1 <= 0.5, f1 <= 0.75], [0, f1 / 2 - 0.25], 1)
    else:
        x = 0.8 * x1 * np.where(j % 2, np.cos(phase), np.sin(phase))
        x[:, 1] += np.sqrt(np.maximum((f1 - 0.5) * (1 - f1), 0))
        x[:, 3] += np.sqrt(np.maximum(np.sqrt(1 - f1) / 4 - (1 - f1) / 2, 0))
    x[:, 0] = f1
    return x


@pytest.mark.parametrize("name", problems.names("cf"))
def test_cf_fronts_are_the_feasible_images_of_their_pareto_sets(name):
    problem = problems.get(name)
    front = problem.pareto_front(2000)
    f1 = np.append(front[:, 0], np.linspace(0, 1, 401))
    values = jax.jit(jax.vmap(problem.evaluate))(cf_pareto_set(name, f1))
    fun, feasible = np.asarray(values.fun), np.asarray(values.violation) < 1e-7
    assert feasible[: len(front)].all()
    assert_allclose(fun[: len(front)], front, atol=1e-9)
    assert farthest(fun[feasible], front) < 1e-3


def test_dtlz_fronts_are_the_usual_lattice_where_one_fits():
    lattice = get_reference_directions("das-dennis", 3, n_partitions=43)
    sphere = lattice / np.linalg.norm(lattice, axis=1, keepdims=True)
    assert farthest(lattice / 2, problems.get("dtlz1").pareto_front(990)) < 1e-12
    assert farthest(sphere, problems.get("dtlz2").pareto_front(990)) < 1e-12


@pytest.mark.parametrize("m", [2, 4, 10])
def test_dtlz_fronts_in_other_sizes(m):
    plane, sphere = (problems.get(f"dtlz{i}", n_objectives=m).pareto_front(200) for i in (1, 2))
    assert plane.shape == sphere.shape == (200, m)
    assert_allclose(plane.sum(axis=1), 0.5)
    assert_allclose(np.linalg.norm(sphere, axis=1), 1)
    gaps = neighbour_distances(plane)
    assert gaps.min() > 0.4 * gaps.max()


def test_changing_a_front_leaves_the_next_one_alone():
    problems.get("zdt1").pareto_front(5)[:] = 9
    assert problems.get("zdt1").pareto_front(5).max() == 1


@pytest.mark.parametrize("n", [0, -3, 2.5])
def test_a_bad_number_of_points_is_refused(n):
    with pytest.raises(ValueError, match="at least 1"):
        problems.get("zdt1").pareto_front(n)
