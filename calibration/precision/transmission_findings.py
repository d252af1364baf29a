"""What a transmission error, a play or a ripple does not tell."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from cyclobench.calibration.precision.motion import Motion
from cyclobench.calibration.precision.orders import Estimate
from cyclobench.calibration.precision.transmission_fit import ErrorFit
from cyclobench.data.arguments import argument
from cyclobench.data.digits import plus_minus, rounded
from cyclobench.data.findings import Finding

ARCMIN = 60 * 180 / math.pi  # in a radian
_MATTERS = 0.05  # of the peak-to-peak: a drift or an order that is smaller needs no warning
_SPIKY = 0.01  # of the samples
_INPUT_ORDERS = 3  # that the samples should show at least
_LOADED = 5.0  # times its own noise: an output torque that is less may be a zero error


def _arcmin(angle: float) -> str:
    return f"{rounded(angle * ARCMIN, 2)} arcmin"


def play_of(error: ErrorFit, motions: list[Motion]) -> tuple[Estimate, list[Finding]]:
    """The play, with an interval that allows for what the log cannot show."""
    if not error.overlap:
        return Estimate(), []
    sweep, (play, half_width), findings = error.sweep, error.fit.term("play"), []
    if error.fastest or error.wanders:  # then a slope is no safe bridge between far angles
        apart = sweep.angle[sweep.speed > 0].mean() - sweep.angle[sweep.speed < 0].mean()
        half_width = math.hypot(half_width, error.fit.term("slope").value * apart)
    if error.delay_unknown:
        sample = 2 * float(np.mean(np.abs(sweep.speed) * sweep.interval))
        text = "The speed does not vary enough to tell play from a delay between the encoders. The "
        text += f"interval allows for a delay of one sample, which is {_arcmin(sample)}. Give "
        text += f"{argument('delay', '0')} if both are read at the same instant, or use two speeds."
        half_width, findings = math.hypot(half_width, sample), [Finding("play-or-delay", text)]
    if play < -half_width:
        text = "The output runs ahead of the input. Either the output was driving, or the gap"
        findings.append(Finding("output-leads", f"{text} between the directions is not play."))
    shared = np.intersect1d(sweep.file[sweep.speed > 0], sweep.file[sweep.speed < 0]).size
    if not shared and len({motion.clock for motion in motions}) > 1:
        text = "The directions are in separate files. The play is right only if the encoders kept"
        findings.append(Finding("play-across-files", f"{text} their zeros, so it has no interval."))
        half_width = math.nan
    return Estimate(abs(play), half_width), findings


def error_findings(
    error: ErrorFit, motions: list[Motion], ratio: float, expected: Iterable[float]
) -> Iterator[Finding]:
    fit, matters = error.fit, _MATTERS * np.nan_to_num(error.size.value)
    if abs(error.divisor) != ratio:
        text = f"The two angles change equally fast, though the ratio is {ratio:g}."
        yield Finding("angles-referred", f"{text} Both were taken as referred to the output.")
    if error.wanders:
        text = f"The error also changes by {_arcmin(fit.wander)} RMS in a way that does not "
        text += "repeat with the angle. Only what repeats is in the figures."
        yield Finding("error-not-repeating", f"{text} Look for a changing load or delay, or slip.")
    if error.fastest:
        text = f"Only output speeds below {rounded(error.fastest * 60 / math.tau, 2)} rpm were used"
        yield Finding("slow-samples-only", f"{text}, as the error did not repeat over all speeds.")
    if fit.spikes > _SPIKY:
        text = f"{100 * fit.spikes:.0f} % of the samples jump away from their neighbours and were"
        yield Finding("error-spikes", f"{text} left out. Encoders that are polled in turn do this.")
    loads = [each.traces["torque_out"].values for each in motions if "torque_out" in each.traces]
    if loads and (load := np.median(np.abs(loads[0]))) > _LOADED * np.diff(loads[0]).std():
        text = f"The output carried about {rounded(load, 2)} N·m, so the error and the play"
        yield Finding("error-under-load", f"{text} include twist. Catalogues measure unloaded.")
    if not error.whole:
        text = f"The output covered {rounded(math.degrees(error.span))}°, with less than one turn "
        text += "in each direction. So there is no full-turn error or spectrum, and the ratio was"
        yield Finding("part-of-a-turn", f"{text} not checked. Turn the output further.")
        return
    if fit.series.highest < max([_INPUT_ORDERS * ratio, *expected]):
        text = f"The samples and the encoder show only orders up to {fit.series.highest:.0f} per "
        text += "output turn. A higher one is missed, or appears as a lower one."
        yield Finding("orders-aliased", f"{text} Turn more slowly, or log faster.")
    if not fit.orders:
        text = f"No order stands out of the scatter of {_arcmin(fit.scatter)} RMS, so there is no"
        yield Finding("no-orders", f"{text} peak-to-peak. Log more turns, or use finer encoders.")
    if 2 * fit.floor > matters + 1e-9:
        text = f"An order below {_arcmin(fit.floor)} cannot be told from the encoders' rounding,"
        yield Finding("encoder-coarse", f"{text} and was left out. Use finer encoders.")
    if any(order in (1, 2) and size.value > matters for order, size in fit.amplitudes()):
        text = "Orders 1 and 2 per output turn cannot be told from an encoder that is off centre."
        yield Finding("encoder-eccentricity", f"{text} They are included. Remount it to check.")
    drifts = {
        name: abs(fit.term(name).value) * np.ptp(fit.series.terms[name].column)
        for name in ("slope", "drift")
        if abs(fit.term(name).value) > 2 * fit.term(name).half_width
    }
    if sum(drifts.values()) > matters:
        text = f"The error drifts by {_arcmin(sum(drifts.values()))}, which was taken out."
        if "slope" in drifts:
            slope, half_width = fit.term("slope")
            text += f" A ratio of {plus_minus(ratio / (1 + slope), ratio * half_width)} does that."
        yield Finding("error-drifts", f"{text} Check the exact ratio, and that no encoder slips.")


def ripple_findings(motion: Motion, role: str, steady: bool) -> Iterator[Finding]:
    name = motion.traces[role].name
    if not steady:
        text = f"{name} has no ripple figure, since the output made no whole turn at one speed."
        yield Finding("ripple-not-steady", f"{text} Log a longer run at a steady speed.")
        return
    if motion.traces[role].meter.from_current:
        text = f"{name} is a motor's current, not a shaft's torque. Its ripple includes"
        yield Finding("ripple-from-current", f"{text} the motor's cogging and the speed loop.")
    if not motion.traces.keys() & {"angle_in", "angle_out"}:
        text = "The angle was summed from a speed. Any error in that makes high orders too small."
        yield Finding("ripple-from-speed", f"{text} Log an angle to avoid it.")
