"""Finding a problem from what a user types: a built-in name, or `file.py:problem`."""

import hashlib
import sys
import traceback
import types
from pathlib import Path

from jaxcop import problems
from jaxcop.core.problem import Problem


def split_reference(reference: str) -> tuple[Path, str] | None:
    """Return the file and the variable of `file.py:problem`, or `None` for a built-in name."""
    if reference.lower().endswith(".py"):
        return Path(reference), "problem"
    file, _, variable = reference.rpartition(":")
    return (Path(file), variable) if file.lower().endswith(".py") else None


def load(reference: str) -> Problem:
    """Return the problem that `reference` names. A file's variable may also be a factory."""
    if (located := split_reference(reference)) is None:
        return problems.get(reference)
    path, variable = located
    namespace = vars(_run_file(path))
    if variable not in namespace:
        found = [name for name, value in namespace.items() if isinstance(value, Problem)]
        hint = f"Its problems are {', '.join(found)}." if found else "It defines no jaxcop.Problem."
        raise ValueError(f"{path} has no variable {variable!r}. {hint}")
    problem = namespace[variable]
    if callable(problem):
        try:
            problem = problem()
        except Exception as error:
            raise ValueError(explain(error, path)) from error
    if not isinstance(problem, Problem):
        raise ValueError(f"{reference} is a {type(problem).__name__}, not a jaxcop.Problem.")
    return problem


def explain(error: BaseException, path: Path) -> str:
    """Return an error as a short message, with the line of the user's file that raised it."""
    frames = traceback.extract_tb(error.__traceback__)
    if error.__cause__ is not None:
        frames += traceback.extract_tb(error.__cause__.__traceback__)
    lines = [frame.lineno for frame in frames if Path(frame.filename) == path.resolve()]
    place = f"{path}, line {lines[-1]}" if lines else str(path)
    return f"{place}: {type(error).__name__}: {error}"


def _run_file(path: Path) -> types.ModuleType:
    if not path.is_file():
        raise ValueError(f"There is no file {path}.")
    path_name = str(path.resolve())
    module = types.ModuleType(f"jaxcop_user_{hashlib.sha256(path_name.encode()).hexdigest()[:12]}")
    module.__file__ = path_name
    sys.modules[module.__name__] = module  # Dataclasses look their module up.
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # As a script can, the file may import its neighbours.
    source = path.read_bytes()
    try:
        text = source.decode("utf-16") if source[:2] in (b"\xff\xfe", b"\xfe\xff") else source
        exec(compile(text, path_name, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise ValueError(explain(error, path)) from error
    return module
