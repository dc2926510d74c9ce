"""Fingerprints: equal for equal values in any process, and different after any edit."""

import os
import subprocess
import sys
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from jaxcop.identity.fingerprint import fingerprint

PRELUDE = """
import collections, dataclasses, datetime, decimal, enum, functools, logging, pathlib, re, types
from random import random
import jax, numpy as np, optax, pandas as pd
from numpy.random import normal
from scipy import interpolate, optimize, sparse
"""
# Each sets `value`, which depends on the digit that stands for @.
SOURCES = [
    "value = np.full((300, 300), 1.0); value[150, 7] = @",
    "value = np.ma.array([1, 2, 3], mask=np.arange(3) == @)",
    "value = np.array([(1, @)], np.dtype('i1, f8', align=True))",
    "value = np.array(['a', {'b': @}], object), np.longdouble(1), np.datetime64('2020')",
    "value = jax.random.key(@)",
    "value = pd.DataFrame({'a': [1, 2], 'b': ['x', '@']})",
    "value = pd.DataFrame({'@': [1, 2]})",
    "value = pd.Series([1, 2], index=pd.MultiIndex.from_tuples([(0, 0), (0, @)]))",
    "value = sparse.csr_array(np.eye(3, k=@))",
    "value = {'a', 'b', 'c', ('d', frozenset('xyz@'))}",
    "value = collections.defaultdict(list, a=collections.deque([@]))",
    "value = decimal.Decimal(@), re.compile('a'), logging.getLogger('a'), pathlib.Path('a')",
    "value = datetime.date(2020, 1, @)",
    "value = np.random.default_rng(@)",
    "value = interpolate.CubicSpline([0, 1, 2], [0, @, 0])",
    "value = optimize.LinearConstraint([[@]], lb=4).residual",
    "value = optax.linear_schedule(@, 0, 10)",
    "value = functools.partial(np.clip, a_max=@)",
    "value = jax.jit(jax.vmap(lambda x: x + @))",
    "value = functools.cache(lambda x: x + @ + random() + normal())",
    "K = @\ndef value(x): return [(lambda: K)() for _ in x]",
    "def value(x, *, k=@): return x in {'a', 'b', 'c'}",
    "def value(x): return np.add(x, 1) if @ == 1 else value(x)",
    "def value(x): return dict(a@=x)",
    "helper = types.ModuleType('helper'); helper.k = @\ndef value(): return helper.k",
    "helper = types.ModuleType('helper'); helper.k = @\ndef value(): return vars(helper)",
    "class A:\n k = @\nclass B(A): pass\nvalue = B()",
    "class A:\n @staticmethod\n def f(): return @\nvalue = A()",
    "class A:\n @property\n def f(self): return @\nvalue = A()",
    "class A:\n __slots__ = ('k',)\nvalue = A(); value.k = @",
    "class A:\n def __call__(self): return @\nvalue = A(); value.me = value",
    "@dataclasses.dataclass(frozen=True)\nclass A:\n k: int\nvalue = A(@)",
    "value = collections.namedtuple('A', 'k')(@)",
    "value = enum.Enum('A', {'k': @}).k",
]


def build(source, digit):
    scope = {"__name__": "__main__"}
    for decorator in ("static", "prop", "data"):
        source = source.replace(f"@{decorator}", f"\0{decorator}")
    exec(PRELUDE + source.replace("@", str(digit)).replace("\0", "@"), scope)
    return scope["value"]


@pytest.mark.parametrize("source", SOURCES)
def test_an_edit_shows_and_nothing_else_does(source):
    first, again, edited = (fingerprint(build(source, digit)) for digit in (1, 1, 2))
    assert first == again
    assert first.digest != edited.digest
    assert not first.unknown


@pytest.mark.full
def test_another_process_agrees():
    program = (
        f"import runpy; m = runpy.run_path({__file__!r})\n"
        "for s in m['SOURCES']: print(m['fingerprint'](m['build'](s, 1)).digest)"
    )
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    there = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert there.split() == [fingerprint(build(source, 1)).digest for source in SOURCES]


def test_how_data_is_laid_out_does_not_count():
    matrix = np.arange(6, dtype=np.float32).reshape(2, 3)
    grown = pd.DataFrame({"a": [1.0]}).assign(b=2.0)
    for one, other in [
        (matrix, np.asfortranarray(matrix)),
        (matrix, jnp.asarray(matrix)),
        (sparse.csr_array(matrix), sparse.csc_array(matrix)),
        (grown, pd.DataFrame([[1.0, 2.0]], columns=["a", "b"])),
        ([matrix, matrix], [matrix, matrix.copy()]),
    ]:
        assert fingerprint(one) == fingerprint(other)


def test_what_cannot_be_read_is_named_and_the_rest_still_counts():
    first, second = (fingerprint([{"lock": threading.Lock(), "k": k}], "args") for k in (1, 2))
    assert first.unknown == ("args[0]['lock'] (lock)",)
    assert first.digest != second.digest
    chain = []
    for _ in range(5000):
        chain = [chain]
    assert fingerprint(chain).unknown
    jax.make_jaxpr(lambda x: chain.append(fingerprint(x)))(1.0)
    assert chain[-1].unknown


def test_libraries_are_listed():
    source = "def value():\n from pymoo.optimize import minimize\n return optimize.shgo"
    assert fingerprint(build(source, 1)).libraries == ("pymoo", "scipy")


def test_a_pygmo_problem_counts_by_its_data_and_not_by_its_use():
    pygmo = pytest.importorskip("pygmo")
    used = pygmo.problem(pygmo.cec2006(6))
    used.fitness([20, 20])
    assert fingerprint(used) == fingerprint(pygmo.problem(pygmo.cec2006(6)))
    assert fingerprint(used).digest != fingerprint(pygmo.problem(pygmo.cec2006(8))).digest
    assert not fingerprint(used).unknown
