"""The command line."""

import importlib
import io
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from cyclobench import __version__
from cyclobench.commands.terminal import note, say, warned
from cyclobench.data.arguments import as_flags
from cyclobench.data.errors import InputError

_TASKS = {
    "Start here": "demo web",
    "Run a bench": "init check run recover",
    "Read runs and logs": "points steady export",
    "Efficiency": "fit report compare",
    "Backlash, stiffness and starting torque": "hysteresis transmission-error breakaway",
    "Use the results": "predict map joint datasheet",
    "Before it is built": "design",
}


class _ByTask(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for task, names in _TASKS.items():
            with formatter.section(task):
                helps = {name: self.commands[name].short_help for name in names.split()}
                formatter.write_dl([(name.ljust(width), text) for name, text in helps.items()])


app = typer.Typer(
    cls=_ByTask,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _version(asked: bool) -> None:
    if asked:
        say(f"cyclobench {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Print it.")
    ] = False,
) -> None:
    """Test a gearbox on a dynamometer, fit its friction law and report its efficiency."""


for _name in " ".join(_TASKS.values()).replace("-", "_").split():
    _command = getattr(importlib.import_module(f"cyclobench.commands.{_name}"), _name)
    app.command(short_help=_command.__doc__.splitlines()[0])(_command)  # or it is cut short


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A Windows pipe has no η or Δ.
            stream.reconfigure(errors="backslashreplace")
    warned.clear()
    try:
        with as_flags():
            app(prog_name="cyclobench")
    except InputError as error:
        note(f"error: {error}")
        sys.exit(2)
    except OSError as error:
        note(f"error: {error.filename or 'system'}: {error.strerror}; check the path and the disk")
        sys.exit(2)
