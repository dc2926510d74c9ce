"""Immutable dataclasses that are pytrees: numbers are traced and everything else is static."""

import dataclasses
import functools
import inspect
import types
from typing import Any, ClassVar, Self, dataclass_transform

import jax

from jaxcop.errors import unknown_name
from jaxcop.lowlevel.unstable import is_tracer


def static(*, default: Any = dataclasses.MISSING) -> Any:
    """Declare a field that shapes the compiled program, such as a size or a switch."""
    return dataclasses.field(default=default, metadata={"static": True})


def child(*, default: Any = dataclasses.MISSING) -> Any:
    """Declare a field that holds a pytree, even one that can be called, such as a model."""
    return dataclasses.field(default=default, metadata={"child": True})


@jax.tree_util.register_static
class Opaque:
    """Carries any object through `jit` unseen. Another object compiles again."""

    def __init__(self, value: Any) -> None:
        self.value = value
        # Identity is the one comparison that is safe for objects holding arrays.
        by_value = isinstance(value, str | bytes | types.MethodType)
        self._identity = value if by_value else id(value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Opaque) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def _fingerprint_(self) -> tuple[Any]:
        return (self.value,)

    def __reduce__(self) -> tuple[Any, ...]:
        return Opaque, (self.value,)  # A copy has another identity.

    def __repr__(self) -> str:
        return getattr(self.value, "__name__", None) or repr(self.value)


def reveal(tree: Any) -> Any:
    """Return `tree` with each `Opaque` replaced by the object that it carries."""
    return jax.tree.map(
        lambda leaf: leaf.value if isinstance(leaf, Opaque) else leaf,
        tree,
        is_leaf=lambda node: isinstance(node, Opaque),
    )


@dataclass_transform(
    frozen_default=True, kw_only_default=True, eq_default=False, field_specifiers=(static, child)
)
class Frozen:
    """Base of spaces, problems and solvers. A subclass is a frozen dataclass and a pytree.

    Fields declared with `static`, and fields that hold a string or a function, belong to the
    tree's structure. The others, and all that are declared with `child`, are its children.
    `__post_init__` sees only what users pass, never the placeholders that JAX puts into a tree.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        own_init = "__init__" in vars(cls)
        _declare_new_defaults(cls)
        dataclasses.dataclass(frozen=True, kw_only=True, eq=False, init=not own_init)(cls)
        cls.__setattr__ = _refusing(cls, cls.__setattr__)  # type: ignore[method-assign]
        if not own_init:
            cls.__init__ = _with_spelling_help(cls)  # type: ignore[method-assign]
        jax.tree_util.register_pytree_with_keys(cls, _flatten, functools.partial(_unflatten, cls))

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed."""
        return dataclasses.replace(self, **changes)

    def _set(self, **fields: Any) -> None:
        """Assign fields during construction."""
        vars(self).update(fields)


def _declare_new_defaults(cls: type[Frozen]) -> None:
    """Make `pop_size = 60` in a subclass the field's default. A dataclass would ignore it."""
    declared = inspect.get_annotations(cls)
    for name, field in getattr(cls, "__dataclass_fields__", {}).items():
        value = vars(cls).get(name)
        plain = not isinstance(value, dataclasses.Field | property)
        is_field = field in dataclasses.fields(cls)
        if name in vars(cls) and name not in declared and plain and is_field:
            cls.__annotations__ = declared = declared | {name: field.type}
            setattr(cls, name, dataclasses.field(default=value, metadata=field.metadata))


def _refusing(cls: type[Frozen], plain_setattr: Any) -> Any:
    def refuse(self: Frozen, name: str, value: Any) -> None:
        try:
            plain_setattr(self, name, value)
        except dataclasses.FrozenInstanceError:
            raise dataclasses.FrozenInstanceError(
                f"{cls.__name__} is a frozen dataclass, so {name} cannot be assigned. A subclass "
                f"needs no __init__: declare `{name}: float = 0.5` in the class. Use "
                "`replace` for a changed copy, and a solver's state for what changes in a run."
            ) from None

    return refuse


def _with_spelling_help(cls: type[Frozen]) -> Any:
    plain_init = cls.__init__

    @functools.wraps(plain_init)
    def init(self: Frozen, *args: Any, **settings: Any) -> None:
        known = [field.name for field in dataclasses.fields(cls)]
        for name in settings:
            if name not in known:
                raise TypeError(str(unknown_name(f"{cls.__name__} setting", name, known)))
        plain_init(self, *args, **settings)

    return init


@functools.cache
def _layout(cls: type[Frozen]) -> list[tuple[str, Any, bool, bool]]:
    return [
        (f.name, jax.tree_util.GetAttrKey(f.name), "static" in f.metadata, "child" in f.metadata)
        for f in dataclasses.fields(cls)
    ]


def _flatten(node: Frozen) -> tuple[list[tuple[Any, Any]], Any]:
    children, fixed = [], []
    for name, key, is_static, is_child in _layout(type(node)):  # type: ignore[arg-type]
        if is_child:  # As it is stored, which the class may show in another form.
            children.append((key, vars(node)[name]))
            continue
        value = getattr(node, name)
        is_function = callable(value) and not isinstance(value, Frozen)
        if is_function or (is_static and isinstance(value, Opaque)):  # Unflattening unwraps once.
            fixed.append((name, Opaque(value)))
        elif is_static or isinstance(value, str):
            fixed.append((name, value))
        else:
            children.append((key, value))
    return children, (tuple(key.name for key, _ in children), tuple(fixed))


def _unflatten(cls: type[Frozen], structure: Any, children: Any) -> Frozen:
    names, fixed = structure
    node = object.__new__(cls)
    node._set(**dict(zip(names, children, strict=True)))
    node._set(**{name: item.value if isinstance(item, Opaque) else item for name, item in fixed})
    return node


def is_traced(tree: Any) -> bool:
    """Whether any value in `tree` is unknown until the caller's `jit` or `vmap` runs."""
    return any(is_tracer(leaf) for leaf in jax.tree.leaves(tree))
