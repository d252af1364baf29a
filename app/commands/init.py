from pathlib import Path
from typing import Annotated

import typer

from cyclobench.commands.terminal import say
from cyclobench.data.shell import command


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder for the three files.")],
    rig: Annotated[str, typer.Option(help="simulated, ni, serial or can.")] = "simulated",
) -> None:
    """Write a rig, a plan and a gearbox file to start from."""
    from cyclobench.rigs.config import starter

    paths = starter.init(folder, rig)
    for path in paths:
        say(f"Wrote {path}")
    say("The .schema.json files beside them let an editor complete and check their keys.")
    say(f"Next: {command('check', *paths[:2])}")
