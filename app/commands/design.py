"""cyclobench design"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cyclobench.commands import options
from cyclobench.commands.options import flag_quantity
from cyclobench.commands.terminal import Json, note, print_json, print_table, say, warn
from cyclobench.data.errors import InputError

if TYPE_CHECKING:
    from cyclobench.calibration.design.analysis import Design


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


def design(
    gearbox: Annotated[
        str, typer.Argument(help="A gearbox file, or a shipped gearbox such as gorla-2008.")
    ],
    torque_in: Annotated[str, _option("--torque-in", "TORQUE", "Input torque.")] = "3Nm",
    speed: Annotated[str, _option("--speed", "SPEED", "Input speed.")] = "1000rpm",
    friction: Annotated[
        float | None, _option("--friction", "F", "Friction coefficient; 0.03 if not given.")
    ] = None,
    model: Annotated[
        str | None,
        _option("--model", "NAME", "gorla, three-path, blagojevic, sensinger or generic."),
    ] = None,
    force_method: Annotated[
        str | None,
        _option(
            "--force-method", "NAME", "lehmann (the same as gorla), kudryavtsev or blagojevic."
        ),
    ] = None,
    crank_angle: Annotated[
        str, _option("--crank-angle", "ANGLE", "Where the crank is for the listed forces.")
    ] = "0deg",
    load_share: Annotated[
        float | None,
        _option("--load-share", "X", "Kudryavtsev's share on the busiest disc; 0.55 for two."),
    ] = None,
    force_efficiency: Annotated[
        float | None, _option("--force-efficiency", "X", "Kudryavtsev's efficiency; 0.94.")
    ] = None,
    calibration: Annotated[
        Path | None,
        _option("--calibration", "FILE", "Take the friction from this fit: an extrapolation."),
    ] = None,
    temperature: Annotated[
        str | None, _option("--temperature", "TEMP", "For a calibration whose law needs one.")
    ] = None,
    sweep: Annotated[
        str | None,
        _option("--sweep", "KEY=FROM:TO:STEPS", "Vary one dimension: eccentricity=0.8mm:1.6mm:9."),
    ] = None,
    output: Annotated[
        list[Path] | None,
        options.output(
            "FILE",
            "A sheet with plots (.html, .pdf) or the profile (.dxf, .svg, .csv). Repeatable.",
        ),
    ] = None,
    json: Json = False,
) -> None:
    """Check a gearbox's geometry and give its forces, stress and losses."""
    from cyclobench.calibration.design.analysis import Duty, analyse_design
    from cyclobench.calibration.design.export import write_design
    from cyclobench.calibration.design.sweep import sweep_design

    if calibration and friction is not None:
        raise InputError("--calibration supplies the friction; drop it or --friction")
    if temperature and not calibration:
        raise InputError("--temperature is for a calibration's law; add --calibration or drop it")
    duty = Duty(
        torque_in=flag_quantity("--torque-in", torque_in, "torque"),
        speed=flag_quantity("--speed", speed, "speed"),
        friction=Duty.friction if friction is None else friction,
        crank_angle=flag_quantity("--crank-angle", crank_angle, "angle"),
        model=model,
        force_method=force_method,
        load_share=load_share,
        force_efficiency=force_efficiency,
    )
    if calibration:
        from cyclobench.calibration.design.transfer import predict_design
        from cyclobench.calibration.fitting.file import load_calibration

        warm = options.temperature("--temperature", temperature)
        analysed = predict_design(gearbox, load_calibration(calibration), duty, warm)
    else:
        analysed = analyse_design(gearbox, duty)
        if friction is None:
            analysed.notes.append("The friction is a default; give --friction or --calibration.")
    swept = sweep_design(analysed, sweep) if sweep else None
    inputs = [gearbox, str(calibration)] if calibration else [gearbox]
    for path in output or []:
        note(f"wrote {path}: {write_design(analysed, path, swept, inputs)}")
    if json:
        print_json(analysed.as_dict() | ({"sweep": swept.as_dict()} if swept else {}))
        return
    _print_design(analysed)
    if swept:
        say()
        print_table(*swept.table())
        for problem in swept.problems:
            say(problem)
        if not output:
            note("add -o sheet.html to plot the sweep")
    warn(*(swept or analysed).findings)


def _print_design(analysed: "Design") -> None:
    say(f"{analysed.gearbox.name}: {analysed.gearbox.layout}, ratio {analysed.gearbox.ratio:g}")
    say(analysed.conditions)
    if analysed.checks:
        say()
        rows = [[f"  {check.name}", check.verdict, check.detail] for check in analysed.checks]
        print_table(["Checks", "", ""], rows, left=3)
    for title, results in analysed.sections.items():
        say()
        rows = [[f"  {line.label}", line.text] for line in results]
        print_table([title, ""], rows, left=2)
    if analysed.roller_forces_n:
        say(f"\n{analysed.forces_caption}")
        for name, loads in analysed.force_lists.items():
            say(f"  {name:8} {loads}")
    if analysed.missing:
        say()
        rows = [[f"  {name}", ", ".join(keys)] for name, keys in analysed.missing.items()]
        print_table(["Not given", "Needs in the gearbox file"], rows, left=2)
    if analysed.notes:
        say("\n" + "\n".join(analysed.notes))
