"""Transmission error, play and torque ripple of a gearbox that turns."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cyclobench.calibration.points.point import TORQUES, Meter
from cyclobench.calibration.points.sources import AnyMapping, Source, read_mapping
from cyclobench.calibration.precision.motion import Motion, Motions, read_motions
from cyclobench.calibration.precision.orders import Estimate, Fit
from cyclobench.calibration.precision.result import Headline, Result, half_width
from cyclobench.calibration.precision.transmission_findings import (
    ARCMIN,
    error_findings,
    play_of,
    ripple_findings,
)
from cyclobench.calibration.precision.transmission_fit import fit_error
from cyclobench.calibration.precision.transmission_plot import add_orders, draw, thinned
from cyclobench.calibration.precision.transmission_ripple import POSITIONS, ripple_fit
from cyclobench.data.arguments import argument
from cyclobench.data.digits import plus_minus, rounded
from cyclobench.data.errors import InputError
from cyclobench.data.findings import Finding
from cyclobench.data.gearbox import Gearbox
from cyclobench.data.readers.questions import Question, Refusal
from cyclobench.data.units import RPM

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LISTED = 10  # orders in the terminal


class TransmissionError(Result):
    """What `transmission_error` found. It has the methods of every precision result.

    A figure that the log cannot give is None. Each has its 95 % half-width beside it, as in
    `play_half_width_arcmin`. Angles are at the output.

    Attributes
    ----------
    peak_to_peak_arcmin : float or None
        Over a whole turn in one direction, the larger of the two. `directions` has each.
    play_arcmin : float or None
        The mean gap between the two directions at the same angle.
    delay_ms : float or None
        How much older the output's reading is than the input's.
    ratio_ripple_percent : float or None
        Half the peak-to-peak of the momentary ratio.
    orders : list of dict
        `order` per output turn, `order_per_input_turn`, `amplitude_arcmin` and `cause`.
    ripple : list of dict
        For each torque: `mean_nm`, `peak_to_peak_nm`, `rms_nm`, and `orders` with `amplitude_nm`.
    """

    kind = "transmission-error"
    title = "Transmission error"

    def __post_init__(self) -> None:
        super().__post_init__()
        if "span_deg" not in self.values:
            vars(self)["title"] = "Torque ripple"

    def draw(self, axes: "Axes") -> None:
        draw(axes, self.values, self.curve)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the error over a turn with its figures marked, and the orders above it.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Default: a new figure's.
        """
        add_orders(axes := super().plot(ax), self.values)
        return axes

    def table(self) -> dict[str, list[str]]:
        lists = [("arcmin", "arcmin", self.orders)]
        lists += [("nm", f"N·m, {torque['name']}", torque["orders"]) for torque in self.ripple]
        rows = [
            [
                rounded(line["order"], 5),
                rounded(line["order_per_input_turn"]),
                plus_minus(line[f"amplitude_{key}"], line[f"amplitude_half_width_{key}"]),
                unit,
                line["cause"] or "",
            ]
            for key, unit, lines in lists
            for line in lines[:_LISTED]
        ]
        headings = "Order per output turn", "per input turn", "Amplitude", "Unit", "Possible cause"
        columns = zip(headings, zip(*rows, strict=True), strict=False)
        return {heading: list(cells) for heading, cells in columns if any(cells)}


def transmission_error(
    *sources: Source | Iterable[Source],
    ratio: float | None = None,
    gearbox: str | Path | Gearbox | None = None,
    mapping: AnyMapping = None,
    delay: float | None = None,
) -> TransmissionError:
    """The error of the output's angle over a turn, its orders, the play, and a torque's ripple.

    Parameters
    ----------
    *sources : path or DataFrame
        Logs, run files or folders with both shafts' angles. For the ripple alone, a torque and
        one angle or speed are enough.
    ratio : float, optional
        Input speed over output speed, exactly. A gearbox or a run file also gives it.
    gearbox : path, str or Gearbox, optional
        With a cycloid drive's file, the orders of its rollers, lobes and output pins are named.
    mapping : path, dict or LogMapping, optional
        How to read a log, as for `points`.
    delay : float, optional
        How much older the output's reading is than the input's, in s; 0 if both are taken at the
        same instant. By default it is found from the log, if the speed varies.

    Returns
    -------
    TransmissionError

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> import cyclobench as cb
    >>> angle = np.linspace(0, 720, 2000)
    >>> error = np.sin(np.radians(10 * angle)) / 60
    >>> log = pd.DataFrame({"time [s]": angle / 6, "angle_in [deg]": 10 * angle})
    >>> log["angle_out [deg]"] = angle + error
    >>> round(cb.transmission_error(log, ratio=10).peak_to_peak_arcmin, 1)
    2.0
    """
    motions = _read(sources, ratio=ratio, gearbox=gearbox, mapping=mapping)
    if delay and not (abs(delay) < 10 and all(motion.timed for motion in motions.each)):
        raise InputError(f"{argument('delay')} needs a log with times, and must be under 10 s")
    assert motions.gearbox  # each position's role asks for the ratio
    report = _Report(motions.gearbox)
    if pairs := [each for each in motions.each if {"angle_in", "angle_out"} <= {*each.traces}]:
        report.add_error(pairs, delay)
    for role in TORQUES:
        if having := [motion for motion in motions.each if role in motion.traces]:
            report.add_ripple(having, role)
    if not pairs:
        text = "Only one shaft's angle or speed was read, so there is no transmission error."
        if not report.values["ripple"]:
            raise InputError(f"{motions.each[0].source}: {text} {report.findings[0]}")
        report.findings.append(Finding("ripple-only", f"{text} It needs angle_in and angle_out."))
    return TransmissionError(
        values=report.values,
        figures=report.figures,
        curve=report.curve,
        conditions=report.conditions,
        findings=[*motions.findings, *report.findings],
        simulated=motions.simulated,
        ratio=motions.ratio,
        gearbox=motions.gearbox.text,
        inputs=motions.inputs,
        columns=motions.columns,
        notes=motions.notes,
    )


def _read(sources: Iterable[Source | Iterable[Source]], **options: Any) -> Motions:
    """Two angles, or else a torque. If neither can be read, the question is for the one meant."""
    options |= {"geared": POSITIONS, "averaged": True}
    try:
        return read_motions(sources, [["angle_in"], ["angle_out"]], optional=TORQUES, **options)
    except InputError as first:
        mapping = read_mapping(options["mapping"])
        named = {*mapping.column, *mapping.scale, *mapping.unit}
        unclear = isinstance(first, Refusal) and first.is_answerable and "NAME" not in first.blanks
        if unclear:  # there are two angles, and a question about them
            raise
        try:
            return read_motions(sources, [POSITIONS, TORQUES], **options)
        except InputError as second:
            if named & {*TORQUES}:
                raise second from None
            asked = first.first if isinstance(first, Refusal) else Refusal()
            if not any(question.columns for question in asked.questions):
                raise first from None
            # One angle was found. The likeliest answers assume two, so they are not offered.
            both = Question(
                "Transmission error needs the angles of both shafts. For a torque's ripple alone, "
                f"one is enough: add {argument('column', 'torque_in=NAME')}."
            )
            raise Refusal(*asked.questions, both, remark=asked.remark) from None


def expected_orders(gearbox: Gearbox) -> dict[float, str]:
    """Per output turn. A part is loaded once in each turn that the crank makes relative to it."""
    if gearbox.layout == "generic":
        return {}
    geometry = gearbox.geometry
    housing, disc = geometry.ratio, round(abs(1 / geometry.disc_speed - 1))
    fixed, carried = ("lobe", "roller") if geometry.ring_profile else ("roller", "lobe")
    orders = {
        housing: f"the crank, or one {fixed}",
        disc: f"one {carried} or output pin, or the disc's runout",
        geometry.rollers * geometry.lobes: "rollers passing the lobes",
    }
    if geometry.output_pins:
        passing = geometry.output_pins * disc
        orders[passing] = " or ".join(filter(None, [orders.get(passing), "output pins passing"]))
    return {float(order): cause for order, cause in orders.items()}


class _Report:
    """Collects a result's parts."""

    def __init__(self, gearbox: Gearbox) -> None:
        self.ratio, self.causes = gearbox.ratio, expected_orders(gearbox)
        self.divisor = self.ratio  # of the input's angle
        self.figures, self.conditions = list[Headline](), list[str]()
        self.findings, self.curve = list[Finding](), dict[str, Any]()
        self.values: dict[str, Any] = {"directions": {}, "orders": [], "ripple": []}
        self.values["expected_orders"] = [{"order": k, "cause": c} for k, c in self.causes.items()]
        for key in ("peak_to_peak_arcmin", "play_arcmin", "delay_ms", "ratio_ripple_percent"):
            self.values |= _pair(key, Estimate())

    def state(self, key: str, label: str, estimate: Estimate, condition: str) -> None:
        self.values |= (pair := _pair(key, estimate))
        (value, half), unit = pair.values(), "%" if key.endswith("percent") else "arcmin"
        if math.isfinite(value):
            self.figures.append(Headline(key, label, value, half, unit, condition))

    def orders(self, fit: Fit, unit: str, meter: Meter) -> Iterator[dict[str, Any]]:
        causes = {2 * order: f"twice order {order:g}" for order in self.causes} | self.causes
        for order, amplitude in fit.amplitudes():
            line = {"order": order, "order_per_input_turn": order / fit.series.ratio}
            line |= _pair(f"amplitude_{unit}", _metered(amplitude, meter))
            yield line | {"cause": causes.get(order)}

    def add_error(self, motions: list[Motion], delay: float | None) -> None:
        error = fit_error(motions, self.ratio, delay)
        fit, sweep, span = error.fit, error.sweep, math.degrees(error.span)
        self.divisor = abs(error.divisor)
        self.curve |= {way: thinned(*error.curve(way), ARCMIN) for way in error.directions}
        if error.whole:
            for way in error.whole:
                self.values["directions"][way] = _pair("peak_to_peak_arcmin", error.swing(way))
            said = f"peak-to-peak over a turn, {(worst := max(error.whole, key=error.swing))}"
            self.state("peak_to_peak_arcmin", "Transmission error", error.size, said)
            half = Estimate(*np.divide(fit.peak_to_peak(error.side(worst), slope=True), 2))
            self.state("ratio_ripple_percent", "Ratio ripple", half, "half the peak-to-peak")
            self.values["orders"] = list(self.orders(fit, "arcmin", Meter()))
        else:
            said = f"within {rounded(span)}° only; this is not play"
            self.state("span_error_arcmin", "Position error", error.size, said)
        play, doubts = play_of(error, motions)
        said = "mean gap between directions" + (", with any delay" if error.delay_unknown else "")
        self.state("play_arcmin", "Play", play, said)
        self.findings += [*doubts, *error_findings(error, motions, self.ratio, self.causes)]
        self.values |= _pair("delay_ms", error.delay) | {"output_sign": np.sign(error.divisor)}
        self.values.update(span_deg=span, turns=sweep.turns, scatter_arcmin=fit.scatter * ARCMIN)
        said = f"Output angle less input angle / {self.divisor:g}, from "
        said += f"{rounded(sweep.turns, 2)} turns" if error.whole else "part of a turn"
        if motions[0].timed:
            said += f" at about {rounded(float(np.median(np.abs(sweep.speed))) / RPM, 2)} rpm"
        self.conditions.append(f"{said} of the output.")
        if abs(error.delay.value) > 0:
            late = plus_minus(1e3 * error.delay.value, 1e3 * error.delay.half_width or math.nan)
            self.conditions.append(f"A delay of {late} ms in the output's reading was taken out.")

    def add_ripple(self, motions: list[Motion], role: str) -> None:
        fitted = ripple_fit(motions, role, self.ratio, self.divisor)
        self.findings += ripple_findings(motions[0], role, bool(fitted))
        if not fitted:
            return
        (sweep, fit), torque = fitted, motions[0].traces[role]
        current = torque.meter.from_current
        swing, rms = (_metered(size, torque.meter) for size in (fit.peak_to_peak(0), fit.rms()))
        mean = fit.term("level").value
        values = {"name": torque.name, "role": role, "from_current": current, "mean_nm": mean}
        values |= {"speed_out_rpm": sweep.speed.mean() / RPM, "turns": sweep.turns}
        values |= _pair("peak_to_peak_nm", swing) | _pair("rms_nm", rms)
        values["total_rms_nm"] = math.hypot(np.nan_to_num(rms.value), fit.scatter)
        self.values["ripple"].append(
            values | {"orders": list(self.orders(fit, "nm", torque.meter))}
        )
        self.curve.setdefault("torque", thinned(fit.angles, fit.curve(0), 1))
        label = f"{'Input' if role == 'torque_in' else 'Output'} torque ripple"
        said = f"peak-to-peak; RMS {rounded(rms.value, 2)}, mean {rounded(mean)} N·m"
        if fit.orders:
            self.figures.append(Headline(f"{role}_ripple_nm", label, *swing, "N·m", said, current))


def _metered(size: Estimate, meter: Meter) -> Estimate:
    """With the error of the meter's gain. That of its zero does not change a ripple."""
    gain = half_width([], meter.budget(size.value)["reading"])
    return size._replace(half_width=math.hypot(size.half_width, np.nan_to_num(gain)))


def _pair(key: str, estimate: Estimate) -> dict[str, float]:
    """From SI to the unit in which the key ends."""
    name, _, unit = key.rpartition("_")
    factor = {"arcmin": ARCMIN, "ms": 1e3, "percent": 100}.get(unit, 1)
    return {key: estimate.value * factor, f"{name}_half_width_{unit}": estimate.half_width * factor}
