"""Compiling a whole run into one CPU kernel, or into a few around what a kernel cannot hold.

XLA otherwise dispatches each operation of each generation on its own, and may pass them between
threads, which costs more than the arithmetic of a small population.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax

from jaxcop.compiler import callbacks
from jaxcop.compiler.rewriting import rewritten
from jaxcop.core.functions import USERS_CALL
from jaxcop.lowlevel import jaxprs, native, unstable
from jaxcop.lowlevel.jaxprs import Equation, Program

# One kernel's compile time grows faster than the length of the user's functions.
MAX_OPERATIONS = 1200
# Beyond this dispatch no longer matters, and XLA's threads and libraries start to pay.
MAX_ELEMENTS = 1 << 18
# Fewer operations than this are not worth a kernel of their own.
MIN_OPERATIONS = 40
# Moving work out of loops takes XLA seconds for a program this long. It gains nothing unless
# the user's functions have a loop, or an array of more than these few numbers.
_SLOW_TO_HOIST, _FEW = 5000, 1024

LARGE, LONG = "a large array", "long functions"

_OPTIONS: dict[str, Any] = {
    "xla_cpu_experimental_ynn_fusion_type": "",  # A kernel cannot call out to a library.
    "xla_cpu_prefer_vector_width": 512,
    # The first doubles the code of every reduction. The second takes long and gains nothing.
    "xla_disable_hlo_passes": "tree_reduction_rewriter,simplify-while-loops",
}


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_CONTAINERS = _names("""
    closed_call cond custom_jvp_call custom_vjp_call custom_vmap_call eval_jaxpr jit remat2 scan
    while
""")
_RANDOM = _names("""
    random_bits random_fold_in random_gamma random_poisson random_seed random_split
""")
_PLAIN = _names("""
    abs acos acosh add add_any and argmax argmin asin asinh atan atan2 atanh bessel_i0e bessel_i1e
    bitcast_convert_type broadcast_in_dim cbrt ceil clamp clz complex concatenate conj
    convert_element_type copy cos cosh cumlogsumexp cummax cummin cumprod cumsum digamma div
    dynamic_slice dynamic_update_slice empty empty2 eq erf erf_inv erfc exp exp2 expm1 floor gather
    ge gt imag integer_pow iota is_finite le le_to lgamma log log1p log2 logistic lt lt_to max min
    mul name ne neg nextafter not optimization_barrier or pad platform_index polynomial
    population_count pow random_clone random_unwrap random_wrap real reduce reduce_and reduce_max
    reduce_min reduce_or reduce_prod reduce_sum reduce_xor rem reshape rev round rsqrt select_n
    shift_left shift_right_arithmetic shift_right_logical sign sin sinh slice split sqrt square
    squeeze stack stop_gradient sub tan tanh threefry2x32 tile transpose unstack xla_metadata_value
    xor
""")


def compile_for_cpu(
    function: Callable[..., Any], arguments: tuple[Any, ...], finish: Callable[..., Any]
) -> jax.stages.Compiled:
    """Compile `function` into as few kernels as its operations allow.

    Args:
        function: What to compile.
        arguments: Examples of its arguments.
        finish: Compiles a function of such arguments, with options for the compiler.
    """
    if not unstable.jaxprs:
        return finish(function)
    program, structure = jaxprs.trace(function, *arguments)
    program = callbacks.widened(program)

    def compiled(program: Program, options: dict[str, Any]) -> jax.stages.Compiled:
        def run(*arguments: Any) -> Any:
            return structure.unflatten(jaxprs.as_function(program)(*jax.tree.leaves(arguments)))

        return finish(run, options)

    if _wants_kernels(program):
        small = rewritten(program, _enters, twins=False)
        # Should a version of XLA refuse, the plain form is slower but always works.
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            if any(map(_obstacle, jaxprs.walk(small.eqns))):
                return compiled(in_kernels(small), {})
            return compiled(_grouped(small), _options(small))
    return compiled(program, {})


def _options(program: Program) -> dict[str, Any]:
    """Return the compiler's options for a program that is one kernel."""
    functions = list(filter(_is_users, jaxprs.walk(program.eqns)))
    may_gain = any(
        each.primitive.name in ("scan", "while") or _size((*each.invars, *each.outvars)) > _FEW
        for each in jaxprs.walk(functions)
    )
    if may_gain or _length(program.eqns) < _SLOW_TO_HOIST:
        return _OPTIONS
    passes = _OPTIONS["xla_disable_hlo_passes"] + ",while-loop-invariant-code-motion"
    return _OPTIONS | {"xla_disable_hlo_passes": passes}


def in_kernels(program: Program) -> Program:
    """Return a closed program as CPU kernels that need no option of the compiler.

    The result must be neither batched nor differentiated.
    """
    program = jaxprs.expanded(program)
    return _grouped(rewritten(program, _enters, twins=True)) if _wants_kernels(program) else program


def obstacles(program: Program) -> set[str]:
    """Return what keeps a program from becoming one kernel, such as `cholesky`."""
    return {name for name, _ in find_obstacles(program)}


def find_obstacles(program: Program) -> list[tuple[str, str]]:
    """Return each of the `obstacles` with its place in the source."""
    if not hasattr(program, "consts"):
        program = jaxprs.closed(program, list(map(jaxprs.blank, program.constvars)))
    program = jaxprs.expanded(program)
    if large := next(jaxprs.locate(program.eqns, _large), None):
        return [large]
    return list(jaxprs.locate(rewritten(program, _enters, twins=False).eqns, _obstacle))


def _wants_kernels(program: Program) -> bool:
    return native.kernels_wanted() and not any(map(_large, jaxprs.walk(program.eqns)))


def _large(equation: Equation) -> str | None:
    return LARGE if _size(equation.outvars) > MAX_ELEMENTS else None


def _size(variables: Sequence[Any]) -> int:
    """Return the numbers in the largest of some arrays."""
    return max((math.prod(getattr(each.aval, "shape", ())) for each in variables), default=0)


def _obstacle(equation: Any) -> str | None:
    """Return why a kernel cannot hold an equation, whatever else is inside it."""
    name = equation.primitive.name
    if name in _CONTAINERS:
        return LONG if _is_long(equation) else None
    if name in _RANDOM:  # Other generators than the default are XLA's own.
        types = [str(each.aval.dtype) for each in (*equation.invars, *equation.outvars)]
        return None if "key<fry>" in types else name
    return None if name in _PLAIN else name


def _is_long(equation: Equation) -> bool:
    return _is_users(equation) and _length([equation]) > MAX_OPERATIONS


def _is_users(equation: Equation) -> bool:
    return equation.params.get("name") == USERS_CALL


def _length(equations: Sequence[Equation]) -> int:
    """Count operations. A rewritten one has no name, and counts once."""
    programs = {id(each): each for equation in equations for each in _unfolded(equation)}
    return len(equations) + sum(_length(jaxprs.body(each).eqns) for each in programs.values())


def _unfolded(equation: Equation) -> list[Program]:
    return [] if equation.primitive is unstable.jaxprs.closed_call_p else jaxprs.inner(equation)


def _enters(equation: Equation) -> bool:
    return equation.primitive.name in _CONTAINERS and not _is_long(equation)


def _grouped(program: Program) -> Program:
    """Make a kernel of each stretch of equations that holds no obstacle."""
    body = jaxprs.body(program)
    last_use = {
        id(variable): place
        for place, inputs in enumerate([*(each.invars for each in body.eqns), body.outvars])
        for variable in inputs
    }
    equations: list[Equation] = []
    end = 0
    for fits, group in itertools.groupby(body.eqns, _fits):
        stretch = list(group)
        end += len(stretch)
        if not fits:
            equations += [jaxprs.with_inner(e, _grouped) if _enters(e) else e for e in stretch]
        elif sum(1 for _ in jaxprs.walk(stretch)) < MIN_OPERATIONS:
            equations += stretch
        else:
            outputs = [v for e in stretch for v in e.outvars if last_use.get(id(v), 0) >= end]
            equations += _kernel(body, stretch, outputs)
    return jaxprs.with_equations(program, equations)


def _fits(equation: Equation) -> bool:
    return not equation.effects and not any(map(_obstacle, jaxprs.walk([equation])))


def _kernel(body: Any, stretch: list[Any], outputs: list[Any]) -> list[Equation]:
    made = {variable for equation in stretch for variable in equation.outvars}
    used = [v for equation in stretch for v in equation.invars if not jaxprs.is_literal(v)]
    inputs = [variable for variable in dict.fromkeys(used) if variable not in made]
    if not outputs or any(v.aval.dtype == jax.dtypes.float0 for v in (*inputs, *outputs)):
        return stretch
    part = body.replace(
        constvars=[], invars=inputs, outvars=outputs, eqns=stretch, effects=frozenset()
    )
    marked = native.as_one_kernel(jaxprs.as_function(part, []))
    return [jaxprs.call(jaxprs.trace_like(marked, inputs), stretch[0], inputs, outputs)]
