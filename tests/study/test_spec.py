"""Study files: what they may hold, how they may be saved, and what is refused."""

import codecs

import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxcop
from jaxcop import study
from jaxcop.study import Study, identity
from jaxcop.study.manifest import describe
from jaxcop.study.plan import make_plan

CLEAN = """problems = ["g06", "g08"]
seeds = 100
max_evals = 240_000

[[solvers]]
name = "mdedp"

[[solvers]]
name = "de"
label = "Différentiel"
strategy = "best/1/bin"
grid = { scale_factor = [0.5, 1] }
"""


def described(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    read = Study.read(path)
    return describe(read, make_plan(read), {})


def keys(**settings):
    return [pair.key for pair in make_plan(Study(**settings)).pairs]


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-32"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r").replace(" =", "\N{NO-BREAK SPACE}="),
        CLEAN.replace("g06", " G06").replace("mdedp", "MDEDP").replace("best", "Best"),
        CLEAN.replace("seeds", "Seeds").replace("max_evals", "Max-Evals").replace("grid", "GRID"),
        CLEAN.replace("240_000", "2.4e5").replace("100", "100.0").replace("1]", "1.0]"),
        CLEAN.replace("240_000", '"2.4e5"').replace("0.5", '"0.50"'),
        CLEAN.replace('"g08"', '"g08", "G08"'),
    ],
    ids=range(12),
)
def test_files_as_people_save_them(tmp_path, saved):
    assert described(tmp_path / "a.toml", saved) == described(tmp_path / "b.toml", CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_evals", "max_eval", "Unknown key 'max_eval'. Did you mean max_evals"),
        ('"g08"', '"welded_bean"', "Did you mean welded_beam"),
        ('"g08"', '"cec2060"', "Did you mean .*cec2006"),
        ('"g08"', '"absent.py:problem"', "There is no file"),
        ('"g08"', '{ name = "zdt1", n_variable = 5 }', "Did you mean n_variables"),
        ('"g08"', '{ name = "g08", n_variables = 5 }', "Its size is fixed"),
        ('"g08"', '{ name = "g08", label = "g06" }', "Two entries are called 'g06'"),
        ('"mdedp"', '"mdepd"', "Did you mean mdedp"),
        ('"mdedp"', '"mdedp"\nseeds = 3', "belongs at the top"),
        ('"mdedp"', '"mdedp"\nscale_factor = [0.3, 0.5, 0.7]', "put them under grid"),
        ("scale_factor", "scale_facter", "Did you mean scale_factor"),
        ("[0.5, 1]", "[0.5, 7]", "scale_factor must be between"),
        ("[0.5, 1]", "[]", "is empty"),
        ("100", "0", "seeds must be at least 1"),
        ("100", "2.5", "seeds must be a whole number"),
        ("100", "true", "seeds must be a whole number"),
        ("100", "100\nSEEDS = 3", "given twice"),
        ("100", "1e7", "60,000,000 runs, and the limit is 10,000,000"),
        ("100", "1e30", "past any limit"),
        ("100", "", "line 2"),
        ('problems = ["g06", "g08"]', "", "The key problems is missing"),
    ],
)
def test_mistakes_are_refused_before_any_work(tmp_path, old, new, message):
    (tmp_path / "study.toml").write_text(CLEAN.replace(old, new), encoding="utf-8")
    with pytest.raises(ValueError, match=message):
        study.sweep(tmp_path / "study.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_code_page_is_not_guessed(tmp_path):
    with pytest.raises(ValueError, match="Line 10 is not UTF-8"):
        described(tmp_path / "study.toml", CLEAN.encode("cp1252"))


def test_an_enormous_grid_is_refused_without_being_built():
    grid = dict.fromkeys(["scale_factor", "crossover_rate", "elite_share"], np.linspace(0, 1, 2000))
    with pytest.raises(ValueError, match="8,000,000,000 pairs"):
        Study(problems=["g06"], solvers=[{"name": "de", "grid": grid}])


def test_suites_and_grids_are_spelled_out():
    grid = {"pop_size": [20, 40], "scale_factor": [0.5, [0.4, 0.9]]}
    stated = Study(
        problems=["ZDT", {"name": "dtlz2", "n_objectives": 4}],
        solvers=[{"name": "de", "grid": grid}, jaxcop.solvers.MDEDP(local_search=False)],
    )
    names = [entry.name for entry in stated.problem_entries()]
    assert names == [*jaxcop.problems.names("zdt"), "dtlz2(n_objectives=4)"]
    assert [entry.label for entry in stated.solver_entries()] == [
        "de(pop_size=20, scale_factor=0.5)",
        "de(pop_size=20, scale_factor=[0.4, 0.9])",
        "de(pop_size=40, scale_factor=0.5)",
        "de(pop_size=40, scale_factor=[0.4, 0.9])",
        "mdedp(local_search=False)",
    ]
    assert stated.solver_entries()[3].solver.scale_factor == (0.4, 0.9)


def test_the_nearest_budget_wins():
    stated = Study(
        problems=["g06", {"name": "g08", "max_evals": 2000}],
        solvers=["de", {"name": "mdedp", "max_evals": 3000}],
        max_evals=1000,
    )
    assert [pair.terms.max_evals for pair in make_plan(stated).pairs] == [1000, 3000, 2000, 3000]


def test_a_relative_tolerance_grows_with_the_optimum():
    stated = Study(problems="g06", solvers="de", success_tolerance=0.25, relative_success=True)
    assert [stated.goal(best) for best in (-100, 0.5, None)] == [-75, 0.75, None]


def test_a_module_that_two_files_would_confuse_is_refused(tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
        (tmp_path / name / "confusable.py").write_text(f"NAME = {name!r}")
        (tmp_path / name / "mine.py").write_text("def run(attempt):\n    import confusable")
    solvers = [{"name": f"{tmp_path / name}/mine.py:run", "label": name} for name in "ab"]
    with pytest.raises(ValueError, match="Rename one"):
        make_plan(Study(problems="g06", solvers=solvers, max_evals=9))


def test_official_budgets():
    sized = {"name": "cf1", "n_variables": 5}
    stated = Study(
        problems=["g06", sized, {"name": "welded_beam", "max_evals": 700}],
        solvers=["de", {"name": "nsga2"}],
        max_evals=" Official",
    )
    solver = stated.solver_entries()[0]
    assert [stated.budget(each, solver) for each in stated.problem_entries()] == [5e5, 3e5, 700]
    for problem in ("welded_beam", jaxcop.problems.get("g06")):
        with pytest.raises(ValueError, match="no official budget"):
            Study(problems=[problem], solvers={"name": "de", "max_evals": "official"})
    with pytest.raises(ValueError, match='whole number or "official"'):
        Study(problems="g06", solvers="de", max_evals="oficial")


def test_whatever_changes_the_rows_changes_the_key():
    base = {"problems": ["g06"], "solvers": [{"name": "de", "label": "same"}]}

    def with_factor(value):
        return {"solvers": [{"name": "de", "label": "same", "scale_factor": value}]}

    changes = [{}, {"max_evals": 500}, {"patience": 5}, {"history": 0}, {"dtype": "float32"}]
    changes += [{"success_tolerance": 1e-3}, {"relative_success": True}, with_factor(0.7 + 1e-15)]
    changes += [with_factor(optax.linear_schedule(0.9, 0.4, steps)) for steps in (50, 60)]
    assert len({keys(**base | change)[0] for change in changes}) == len(changes)
    assert keys(**base | {"seeds": 77, "first_seed": 5}) == keys(**base)


@pytest.mark.parametrize("as_array", [np.asarray, jnp.asarray])
def test_a_problems_digest_follows_its_formula_and_data(as_array):
    def digest(power=2, entry=0.0, upper=1.0, scale=1.0):
        data = as_array(np.where(np.arange(5000) == 2500, entry, 1.0))
        problem = jaxcop.Problem(
            lambda x, scale: scale * jnp.sum((x[0] - data) ** power),
            jaxcop.Real([0, 0], upper),
            args=scale,
        )
        return identity.of_problem(problem, np.dtype(float)).found.digest

    changed = [digest(power=4), digest(entry=2.0), digest(upper=2.0), digest(scale=2.0)]
    assert digest() == digest()
    assert len({digest(), *changed}) == 5


def test_a_constraint_handler_takes_settings():
    grid = {"constraints": ["Epsilon", {"name": "epsilon", "power": 3}]}
    plain, tuned = Study(problems="g06", solvers={"name": "de", "grid": grid}).solver_entries()
    assert tuned.label == "de(constraints=EpsilonLevel(power=3))"
    assert (plain.solver.constraints.power, tuned.solver.constraints.power) == (5, 3)


def test_a_users_solver_is_told_apart_by_its_code():
    def solver(factor):
        class Mine(jaxcop.solvers.DE):
            def sample(self, key, task):
                return factor * super().sample(key, task)

        return Mine()

    first, same, other = (keys(problems="g06", solvers=solver(f)) for f in (0.5, 0.5, 0.6))
    assert first == same != other
