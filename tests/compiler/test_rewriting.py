"""Rewritten operations give what JAX's own give, and leave a program in one kernel."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.extend.core import jaxpr_as_fun
from jax.scipy import special

from jaxcop.compiler import cache, fusion, rewriting

RNG = np.random.default_rng(0)
MATRIX, CUBE = RNG.normal(size=(4, 6)), RNG.normal(size=(2, 6, 3))
AWKWARD = [np.nan, -np.nan, np.inf, -np.inf, 0.0, -0.0, 1.0, 1.0, -1.0, 5e-324, -5e-324]
# A row each: ordinary numbers, then ties, NaNs, infinities and zeros of both signs.
POINTS = np.vstack([RNG.normal(size=(4, 6)), RNG.choice(AWKWARD, (28, 6))])
# With repeats, negative ones and some out of range.
INDICES = RNG.integers(-9, 9, (32, 5))
MODES = ("drop", "clip")


def products(x, _):
    whole = jnp.arange(6, dtype=jnp.int8) * 50
    return [
        MATRIX @ x,
        x @ x,
        jnp.tile(x, 7) @ np.tile(MATRIX, (10, 7)).T,
        jnp.einsum("bij,i,bik->kbj", CUBE, x, CUBE),
        jnp.einsum("bij,bij", CUBE, CUBE * x[:, None]),
        jnp.tensordot(x, x, 0),
        x[:0] @ x[:0],
        whole @ whole,
        lax.dot(whole, whole, preferred_element_type=jnp.int32),
    ]


def scatters(x, index):
    grid = MATRIX * x
    return [
        *(x.at[index].set(x[:5], mode=mode) for mode in MODES),
        *(grid.at[:, index].add(x[1:], mode=mode) for mode in MODES),
        grid.at[index[0], index[1:3]].multiply(x[0]),
        x.at[index].min(x[1:]).at[index[0]].max(x[0]).at[index[1]].subtract(1),
        x.at[index.astype(jnp.uint8)].set(7.0),
        (x > 0).at[index].max(x[1:] > 0),
        x.at[index[:0]].set(0.0),
        lax.dynamic_update_slice(grid, grid[:2, :3] + 1, index[:2]),
        jnp.bincount(index, length=4),
    ]


def known_scatters(x, _):
    grid = MATRIX * x
    return [
        x.at[0].set(x[1]).at[-1].add(x[2]).at[2:4].set(x[4:]).at[::2].multiply(2),
        *(x.at[place].set(3.0, mode=mode) for mode in MODES for place in (6, -7)),
        grid.at[1, 2].set(x[0]).at[1:3, 3:].add(x[:3]).at[:, 0].max(x[:4]),
        x.at[np.array([5, 0, 5, 9])].add(x[:4]),
    ]


def sorts(x, index):
    return [
        jnp.sort(x),
        jnp.argsort(x),
        jnp.argsort(x.astype(jnp.float32), descending=True),
        jnp.argsort(MATRIX.round() * x, axis=0),
        jnp.lexsort((x[:5], index > 0)),
        jnp.sort(index.astype(jnp.uint32)),
        *lax.top_k(x, 4),
        *lax.top_k(x.astype(jnp.float32), 6),
        *lax.top_k(index, 2),
    ]


@jax.custom_vjp
def doubled(x):
    return x.at[0].multiply(2)


doubled.defvjp(lambda x: (doubled(x), None), lambda _, slope: (3 * slope,))


def nested_and_differentiated(x, index):
    def value(x):
        def step(carry, place):
            carry = lax.cond(place > 0, jnp.sort, jax.checkpoint(doubled), carry)
            return carry.at[place].add(carry @ x), MATRIX @ carry

        return lax.scan(step, x, index[:2])[1].sum() + x[index].sum()

    x = jnp.where(jnp.abs(x) < 9, x, 0.5)
    halved = lax.while_loop(lambda v: v @ v > 1, lambda v: v.at[jnp.argmax(v * v)].multiply(0.5), x)
    return [*jax.value_and_grad(value)(x), halved, jax.jacfwd(jnp.sort)(x)]


def library_functions(x, index):
    first, second = jax.random.split(jax.random.fold_in(jax.random.key(index[0]), 1))
    return [
        jnp.interp(x, jnp.arange(6.0) - 3, MATRIX[0]),
        jnp.polyval(MATRIX[1], x),
        jnp.median(x),
        jax.random.normal(first, (3,)),
        jax.random.permutation(second, 6),
    ]


def rarer_functions(x, index):
    key, x = jax.random.key(index[0]), jnp.where(jnp.abs(x) < 9, x, 0.5)
    size = 1 + jnp.abs(x)
    each = (
        jnp.arcsinh,
        jnp.log2,
        jnp.exp2,
        special.erfc,
        special.i0e,
        special.i1e,
        lax.cumlogsumexp,
    )
    return [
        *(function(size) for function in (*each, special.gammaln, special.digamma, jnp.arccosh)),
        jnp.arctanh(1 / (1 + size)),
        jnp.exp(lax.complex(x, size)).conj().imag + jnp.abs(x * 1j + 1) + (x * 1j).real,
        jnp.bitwise_xor.reduce(index),
        jnp.empty(2).at[:].set(1.0),
        jax.random.gamma(key, size),
        jax.random.poisson(key, size),
        jax.random.choice(key, 6, p=size),
    ]


def assert_same(found, expected):
    for new, old in zip(found, expected, strict=True):
        assert new.dtype == old.dtype
        np.testing.assert_allclose(new, old, rtol=1e-12, atol=1e-13, strict=True)


@pytest.mark.parametrize(
    "function",
    [
        products,
        scatters,
        known_scatters,
        sorts,
        pytest.param(nested_and_differentiated, marks=pytest.mark.full),
        pytest.param(library_functions, marks=pytest.mark.full),
        pytest.param(rarer_functions, marks=pytest.mark.full),
    ],
)
def test_one_kernel_gives_the_same_values(function):
    batched = jax.vmap(function)
    assert not fusion.obstacles(jax.make_jaxpr(batched)(POINTS, INDICES))
    program = cache.compiled(batched, (POINTS, INDICES), jax.devices()[0])
    assert "xla_cpu_small_call" in program.as_text()
    found, expected = program(POINTS, INDICES), jax.jit(batched)(POINTS, INDICES)
    assert_same(found, expected)
    if function is sorts:
        np.testing.assert_array_equal(np.signbit(found[0]), np.signbit(expected[0]))


@pytest.mark.parametrize(
    ("function", "name"),
    [
        (lambda x: np.ones((rewriting.MAX_MULTIPLICATIONS // 6 + 1, 6)) @ x, "dot_general"),
        (lambda x: jnp.sort(jnp.tile(x, rewriting.MAX_SORTED)), "sort"),
        (lambda x: x.astype(jnp.bfloat16) @ x.astype(jnp.bfloat16), "dot_general"),
        (lambda x: x.at[0].apply(jnp.sin), "scatter"),
        (lambda x: jax.random.bits(jax.random.key(0, impl="rbg")), "random_bits"),
        (lambda x: jnp.tile(x, fusion.MAX_ELEMENTS), "a large array"),
    ],
)
def test_what_is_large_or_special_is_left_to_xla(function, name):
    assert name in fusion.obstacles(jax.make_jaxpr(function)(POINTS[0]))


def test_kernels_surround_what_they_cannot_hold_whatever_the_compilers_options():
    def reductions(x):
        wide = jnp.sin(x[:, None] * jnp.arange(2000.0))
        summed = lax.reduce(wide, 0.0, lambda a, b: a + b, (1,))
        one_of_two, _ = lax.reduce(
            (wide, -wide), (0.0, 0.0), lambda a, b: (a[0] + b[0], a[1] + b[1]), (1,)
        )
        rest = wide.sum(1) + wide.max(1) + jnp.min(wide) + jnp.cumsum(wide, 1)[:, -1]
        return jnp.sort(summed + one_of_two + rest)

    def function(x):
        def step(x, _):
            x = jnp.linalg.solve(jnp.eye(6) + 0.1, reductions(x))
            return reductions(x) / 1000, x

        return lax.scan(step, x, length=1)

    program = jax.make_jaxpr(function)(POINTS[0])
    assert "lu" in fusion.obstacles(program)
    compiled = jax.jit(jaxpr_as_fun(fusion.in_kernels(program))).lower(POINTS[0]).compile()
    assert compiled.as_text().count('xla_cpu_small_call="true"') >= 2
    for found, expected in zip(compiled(POINTS[0]), jax.jit(function)(POINTS[0]), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-6)
