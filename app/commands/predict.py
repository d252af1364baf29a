"""cyclobench predict"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cyclobench.commands import options, terminal
from cyclobench.commands.reading import reads_logs
from cyclobench.commands.terminal import Json, print_json, say, warn
from cyclobench.data.digits import rounded, with_interval
from cyclobench.data.errors import InputError, located
from cyclobench.data.findings import from_data
from cyclobench.data.units import RPM, Kind

if TYPE_CHECKING:
    import pandas as pd

    from cyclobench.calibration.fitting.calibration import Calibration
    from cyclobench.data.readers import LogMapping

Answer = dict[Any, Any]
_ENDS = ("", "_low", "_high")


@reads_logs("ratio", "window", "tare", "join", "accuracy", "leave_out")
def predict(
    calibration_file: options.CalibrationFile,
    speed: Annotated[str | None, typer.Option(help="Of the input shaft, as in 1200rpm.")] = None,
    torque_in: Annotated[
        str | None, typer.Option(help="As in 4Nm. Against the speed, it means back-driven.")
    ] = None,
    temperature: Annotated[
        str | None,
        typer.Option(
            help="The lubricant's, as in 50degC. Default: as on the bench. With --duty and "
            "--ambient, the gearbox's at the start."
        ),
    ] = None,
    duty: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of speed, torque_in and duration, instead."),
    ] = None,
    json: Json = False,
    ambient: Annotated[
        str | None,
        typer.Option(
            help="The room's, as in 25degC: predict the temperature too. Needs fit --thermal."
        ),
    ] = None,
    max_temperature: Annotated[
        str | None,
        typer.Option(help="As in 95degC: find the torque that may run for ever, instead."),
    ] = None,
    *,
    reading: "LogMapping",
) -> None:
    """Predict the efficiency at one point or over a duty cycle, with its 95 % interval."""
    import cyclobench as cb
    from cyclobench.calibration.prediction.point import thermal_of

    calibration = cb.load_calibration(calibration_file)
    held = options.temperature("--temperature", temperature)
    room = options.temperature("--ambient", ambient)
    highest = options.temperature("--max-temperature", max_temperature)
    if ambient or max_temperature:
        with located(calibration_file):
            thermal_of(calibration)
    if highest is not None:
        if not speed or room is None or torque_in or duty or temperature:
            raise InputError("--max-temperature goes with --speed and --ambient, and nothing else")
        answer = _only_row(cb.thermal_rating(calibration, _rpm(speed), room, highest))
    elif duty and not (speed or torque_in):
        if temperature and not ambient:
            raise InputError(
                "with --duty, --temperature is the temperature at the start and needs --ambient; "
                "add --ambient, or give the duty cycle a temperature column instead"
            )
        steps = cb.read_duty(duty, reading)
        options.print_notes(steps.attrs["notes"], from_data(steps.attrs))
        with located(duty):
            if room is None:
                answer = cb.predict_duty(calibration, steps)
            else:
                answer = cb.predict_thermal_duty(calibration, steps, room, held)
        if not json:
            _print_steps(answer["rows"])
        answer["rows"] = answer["rows"].to_dict("records")
    elif speed and torque_in and not duty:
        point = _rpm(speed), _nonzero("--torque-in", torque_in, "torque")
        held = math.nan if held is None else held
        answer = _only_row(cb.predict(calibration, *point, held, ambient_c=room))
    else:
        raise InputError("give --speed and --torque-in, or else --duty FILE")
    if json:
        print_json({**answer, "simulated": calibration.simulated})
        return
    _print(calibration, answer, bool(duty))
    if not (duty or temperature or ambient):
        if math.isfinite(usual := answer["temperature_c"]):
            say(f"At {usual:.0f} °C, as on the bench; --temperature sets another.")
        if calibration.thermal:
            say(f"That is by the {calibration.law.name} law; --ambient uses the thermal model.")
    warn(*from_data(answer))


def _rpm(text: str) -> float:
    return round(_nonzero("--speed", text, "speed") / RPM, 9)


def _nonzero(flag: str, text: str, kind: Kind) -> float:
    if not (value := options.flag_quantity(flag, text, kind)):
        raise InputError(
            f"{flag}: at {text} no power flows, so there is no efficiency; "
            "give a value other than 0"
        )
    return value


def _only_row(table: "pd.DataFrame") -> Answer:
    return {**table.to_dict("records")[0], **table.attrs}


def _print(calibration: "Calibration", answer: Answer, cycle: bool) -> None:
    marks = ", extrapolated" if answer["extrapolated"] else ""
    marks += ", from simulated data" if calibration.simulated else ""
    if "max_temperature_c" in answer:
        torque, highest = abs(answer["torque_in_nm"]), answer["max_temperature_c"]
        if not torque > 0:
            why = f"the torque that reaches {highest:g} °C lies far above those tested"
            if torque == 0:
                why = f"the gearbox gets hotter than {highest:g} °C even without a load"
            say(f"No thermal rating: {why}{marks.removeprefix(', extrapolated')}.")
            return
        rating, span = with_interval(*(answer[f"torque_in{end}_nm"] for end in _ENDS))
        power = rounded(abs(float(rating) * answer["speed_rpm"]) * RPM / 1000, 2)
        say(
            f"Thermal rating at {highest:g} °C: {rating} N·m at the input (95 % interval: {span}), "
            f"or {power} kW{marks}. It says nothing of strength."
        )
    elif calibration.thermal and math.isfinite(answer.get("temperature_low_c", math.nan)):
        name = "Highest temperature" if cycle else "Equilibrium temperature"
        when = f" after {answer['time_s']:.5g} s" if cycle else ""
        degrees, span = with_interval(*(answer[f"temperature{end}_c"] for end in _ENDS))
        sensor = calibration.thermal.sensor
        say(f"{name} of {sensor}: {degrees} °C{when} (95 % interval: {span}){marks}")
    if math.isnan(answer["efficiency"]):
        say(f"No efficiency{': the gearbox self-locks' if answer['self_locking'] else ''}.")
    else:
        efficiency, span = with_interval(answer["efficiency"], answer["low"], answer["high"])
        say(
            f"Efficiency{' over the cycle' if cycle else ''}: {efficiency} "
            f"(95 % interval for a new measurement: {span or 'unknown'}){marks}"
        )


def _print_steps(rows: "pd.DataFrame") -> None:
    columns = [*terminal.place(rows), ("duration", terminal.cells(rows["duration_s"]))]
    columns += terminal.estimates("efficiency", rows["efficiency"], rows["low"], rows["high"])
    if "temperature_low_c" in rows:
        columns += terminal.estimates(
            "°C at its end", *(rows[f"temperature{end}_c"] for end in _ENDS)
        )
    remarks = rows["extrapolated"].map({True: "extrapolated", False: ""})
    if "self_locking" in rows:
        remarks = remarks.mask(rows["self_locking"], "self-locks")
    terminal.print_columns(*columns, ("", remarks))
    say()
