"""cyclobench steady"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cyclobench.commands import options
from cyclobench.commands.reading import reads_logs
from cyclobench.commands.terminal import Json, note, print_json, say, warn
from cyclobench.data.errors import InputError
from cyclobench.data.findings import as_data

if TYPE_CHECKING:
    from cyclobench.calibration.points.replay import Replay
    from cyclobench.data.readers import LogMapping


@reads_logs("ratio", "window", "tare", "leave_out")
def steady(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="Run files, folders or other loggers' files."),
    ],
    rule: Annotated[
        str | None,
        typer.Option(
            metavar="R",
            help="predictive, slope or iec-60034-1. Unless given: a run file's own rule, "
            "or else predictive.",
        ),
    ] = None,
    tolerance: Annotated[
        str | None,
        typer.Option(metavar="1K", help="For predictive: the change that may still be to come."),
    ] = None,
    limit: Annotated[
        str | None, typer.Option(metavar="2K/h", help="For slope: the steepest slope allowed.")
    ] = None,
    window: Annotated[
        str | None, typer.Option(metavar="30min", help="For slope: the time it is taken over.")
    ] = None,
    plot: Annotated[
        bool, typer.Option("--plot", help="Draw the curves and their stops in steady.png.")
    ] = False,
    out: Annotated[Path | None, options.output("FILE", "Draw in this .png, .svg or .pdf.")] = None,
    json: Json = False,
    *,
    reading: "LogMapping",
) -> None:
    """Replay logs through the rule that ends a run, and say when each was steady."""
    from cyclobench.calibration.points.replay import replay, summary
    from cyclobench.calibration.report.formats.figures import is_picture
    from cyclobench.data.readers.files import expand, is_run_file

    for name in files if plot else ():
        if is_picture(name):
            raise InputError(f"{name}: --plot takes no name; write -o {name}")
    flags = {"rule": rule, "tolerance": tolerance, "limit": limit, "window": window}
    settings = {key: value for key, value in flags.items() if value is not None}
    paths = [path for name in files for path in expand(name)]
    joined = [path for path in paths if reading.join and not is_run_file(path)]
    tests = [[path] for path in paths if path not in joined] + ([joined] if joined else [])
    replays = [replay(test, reading, **settings) for test in tests]
    for result in replays:
        options.print_notes(result.notes, result.findings)
        warn(*result.findings)
    if plot or out:
        from cyclobench.calibration.report.replay_plot import plot_replays

        plot_replays(replays, out := out or Path("steady.png"))
    if json:
        print_json([_record(result) for result in replays])
    else:
        for result in replays:
            say("\n  ".join(summary(result)))
    if out:
        note(f"Wrote {out}")


def _record(result: "Replay") -> dict[str, Any]:
    return {
        "source": str(result.source),
        "steady": result.verdict.steady,
        "time_s": result.time,
        "reason": result.verdict.reason,
        "fault": result.verdict.fault,
        "simulated": result.simulated,
        "evidence": result.verdict.evidence,
        **as_data(result.findings),
    }
