"""The `jaxcop` command."""

import codecs
import importlib
import io
import sys
import unicodedata
from typing import Any

import click

import jaxcop
from jaxcop.errors import unknown_name
from jaxcop.runners import process

# A command's module is imported only when it is used, which keeps start-up short.
_COMMANDS = {
    "run": "jaxcop.cli.run",
    "check": "jaxcop.cli.check",
    "list": "jaxcop.cli.listing",
    "sweep": "jaxcop.cli.sweep",
    "report": "jaxcop.cli.report",
    "reproduce": "jaxcop.cli.reproduce",
    "check-device": "jaxcop.cli.check_device",
}


_SIGNS = {
    "λ": "lambda",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "−": "-",
    "–": "-",
    "±": "+/-",
    "×": "x",
    "→": "->",
}


def _spelled(character: str) -> str:
    name = unicodedata.name(character, "")
    if character not in _SIGNS and name.startswith("GREEK SMALL LETTER "):
        return name.split()[-1].lower()
    return _SIGNS.get(character) or character.encode("ascii", "backslashreplace").decode()


def _spell(error: Any) -> tuple[str, int]:
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


def _write_any_text() -> None:
    """Spell out what the output's encoding lacks. On Windows, a pipe has an old code page."""
    codecs.register_error("jaxcop.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and codecs.lookup(stream.encoding).name != "utf-8":
            stream.reconfigure(errors="jaxcop.spell")


class _Commands(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        _write_any_text()  # Before --help can print.
        return super().parse_args(ctx, args)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _COMMANDS:
            raise click.UsageError(str(unknown_name("command", cmd_name, _COMMANDS)))
        return importlib.import_module(_COMMANDS[cmd_name]).command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (ValueError, TypeError, ImportError, MemoryError, OSError) as error:
            if ctx.params["traceback"]:
                raise
            raise click.ClickException(str(error)) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(jaxcop.__version__, prog_name="jaxcop")
@click.option("--traceback", is_flag=True, help="Show the whole traceback of an error.")
def main(traceback: bool) -> None:
    """Constrained evolutionary optimization in JAX."""
    process.configure()
