"""Refusing work in a process that was forked after JAX had started, where it would hang."""

import os

from jaxcop.lowlevel import unstable

_noted: set[str] = set()


def check() -> None:
    """Raise if JAX's threads stayed behind in the parent of this process."""
    if "orphaned" in _noted:
        raise RuntimeError(
            "This process was forked after JAX had started, so JAX would wait for ever. Start "
            'workers with multiprocessing.get_context("spawn"), or pass many seeds to one call '
            "of minimize, which uses all cores."
        )
    _noted.add("started")


def _before_fork() -> None:
    if unstable.backends and unstable.backends.backends_are_initialized():
        _noted.add("started")


def _in_child() -> None:
    if "started" in _noted:
        _noted.add("orphaned")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)
