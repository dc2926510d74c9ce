"""Messages shared by every layer: unknown names and missing extras."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


def unknown_name(kind: str, name: object, known: Iterable[str]) -> ValueError:
    """Return an error for an unknown `kind` of thing that offers the nearest valid name."""
    known = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), known, n=3, cutoff=0.5)
    if nearest:
        return ValueError(f"Unknown {kind} {name!r}. Did you mean {' or '.join(nearest)}?")
    return ValueError(f"Unknown {kind} {name!r}. Choose from {', '.join(known)}.")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which the '{extra}' extra installs. "
            f'In your clone of jaxcop, run: pip install ".[{extra}]"'
        ) from error
