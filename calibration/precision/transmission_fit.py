"""The error of two encoders, parted into a curve over the turn, play, delay and drift."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cyclobench.arrays import Floats
from cyclobench.calibration.precision.motion import Motion
from cyclobench.calibration.precision.orders import Estimate, Fit, Series, Term, fit_orders
from cyclobench.calibration.precision.transmission_sweep import (
    FEWEST,
    Sweep,
    at_times,
    count_of,
    fresh,
    joined,
)
from cyclobench.data.arguments import argument
from cyclobench.data.digits import rounded
from cyclobench.data.errors import InputError

_SIGNS = {"forward": 1, "reverse": -1}
_ROLES = "angle_in", "angle_out"
_WRONG = 1.3  # times the stated ratio: no error of a gear does that, even over part of a turn
_VARIED = 0.02, 5.0  # a delay shows if the speed varies by this share, and so many times its noise
_DISTINCT = 0.1  # the share of a drift's term that must be its own
_BENT = 2.5  # turns in one direction, below which a drift's bend would pass for order 1
_PART = 0.75 * math.tau  # what part of a turn is stretched to: less than 2π, so its ends are free
_BLURRED = 0.05  # rad of the highest order's phase: more is worth another fit
_BETTER = 10.0  # in log-likelihood: a fit that gains less is the last
_WANDERS = 0.05  # of the peak-to-peak, as the RMS of what changes slowly and does not repeat
_SLOW = 0.5  # of the top speed: an error that does not repeat is taken below this


@dataclass(frozen=True)
class ErrorFit:
    sweep: Sweep
    fit: Fit  # of less than a turn, its angles are stretched to _PART
    whole: list[str]  # the directions that cover a turn
    divisor: float  # of the input's angle, negative if the output counts the other way
    span: float
    delay: Estimate  # as stated, or as found, or NaN
    fastest: float = 0.0  # the speed above which samples were left out, if any

    @property
    def directions(self) -> list[str]:
        return self.whole or [way for way in _SIGNS if _SIGNS[way] in np.sign(self.sweep.speed)]

    def side(self, direction: str) -> int:
        return int(direction == "reverse" and self.fit.sides == 2)

    def curve(self, direction: str) -> tuple[Floats, Floats]:
        """Angles from 0, and the error about the middle of the play."""
        angles, curve = self.fit.angles - self.fit.angles[0], self.fit.curve(self.side(direction))
        if not self.whole:
            curve = (curve + self.fit.term("slope").value * (angles - math.pi))[angles <= _PART]
            angles = angles[: len(curve)] * np.ptp(self.sweep.angle) / _PART
        return angles, curve - _SIGNS[direction] * np.nan_to_num(self.fit.term("play").value) / 2

    def swing(self, direction: str) -> Estimate:
        if self.whole:
            return self.fit.peak_to_peak(self.side(direction))
        curve = self.curve(direction)[1]
        high, low = self.fit.angles[[curve.argmax(), curve.argmin()]]
        return self.fit.estimate(self.fit.between(high, low) + self.fit.weights(slope=high - low))

    @property
    def size(self) -> Estimate:
        return max(map(self.swing, self.directions))

    @property
    def wanders(self) -> bool:
        return self.fit.wander > _WANDERS * float(np.nan_to_num(self.size.value))

    @property
    def delay_unknown(self) -> bool:
        return math.isnan(self.delay.value)

    @property
    def overlap(self) -> bool:
        """Whether both directions passed the same angles."""
        sectors, speed = self.fit.series.angle % math.tau // math.radians(10), self.sweep.speed
        return len(np.intersect1d(sectors[speed > 0], sectors[speed < 0])) > 1


def fit_error(motions: list[Motion], ratio: float, delay: float | None) -> ErrorFit:
    divisor, sweeps = _divisor(motions, ratio), list[Sweep]()
    pitch = math.tau / abs(divisor)
    count_in, count_out = (
        max(count_of(fresh(m.traces[role]).values) for m in motions) for role in _ROLES
    )
    for file, motion in enumerate(motions):
        driver, output = (fresh(motion.traces[role]) for role in _ROLES)
        angles = at_times(driver, output.times, delay or 0) / abs(divisor)
        errors = output.values * np.sign(divisor) - angles
        if (known := np.isfinite(errors)).sum() >= FEWEST:
            # A gap in the log may hide whole turns of the input.
            lost = errors[known] - np.unwrap(errors[known], period=pitch)
            angles[known], errors[known] = angles[known] + lost, errors[known] - lost
            # Each file counts the input's whole turns from its own start.
            apart = np.nanmedian(errors) - np.median(sweeps[0].value) if sweeps else 0
            shift = pitch * round(apart / pitch)
            sweep = Sweep.of(output.times, angles + shift, errors - shift, file)
            sweeps.append(sweep._replace(settled=sweep.in_contact(count_out)))
    if not sweeps or (sweep := joined(sweeps)).settled.sum() < FEWEST:
        text = f"{motions[0].source}: has fewer than {FEWEST} samples in which both shafts turn."
        raise InputError(f"{text} Turn the output slowly through a whole turn, and log both angles")
    # A true count shows as a jump in the error. A motion in equal steps does not.
    jump = 2.5 * np.quantile(np.abs(np.diff(sweep.value)), 0.995)
    counts = count_in / abs(divisor) * (count_in / abs(divisor) < jump), count_out
    span = max(float(np.ptp(each.angle)) for each in sweeps)

    def fitted(part: Sweep) -> ErrorFit:
        outputs = part._replace(angle=part.angle + part.value)  # right even if the ratio is not
        whole = [way for way in _SIGNS if outputs.only(part.speed * _SIGNS[way] > 0).is_whole_turn]
        part, timed = part.only(part.settled > 0), all(motion.timed for motion in motions)
        fit = _best_fit(part, len(whole), ratio, counts, timed and delay is None)
        late = fit.term("delay") if delay is None else Estimate(delay, 0.0)
        return ErrorFit(part, fit, whole, divisor, span, late)

    error, limit = fitted(sweep), _SLOW * float(np.quantile(np.abs(sweep.speed), 0.99))
    slow = sweep.only((np.abs(sweep.speed) < limit) & (sweep.settled > 0))
    if error.wanders and slow.is_whole_turn and (slower := fitted(slow)).whole == error.whole:
        return replace(slower, fastest=limit)
    return error


def _divisor(motions: list[Motion], ratio: float) -> float:
    """The ratio with its sign, or ±1 if the logger has divided by it already."""
    motion = max(motions, key=lambda motion: np.ptp(motion.traces["angle_in"].values))
    output = motion.traces["angle_out"]
    inputs = at_times(motion.traces["angle_in"], output.times)
    rows = np.array_split(np.argsort(inputs)[: np.isfinite(inputs).sum() // 2 * 2], 2)
    rise, run = (angles[rows[1]] - angles[rows[0]] for angles in (output.values, inputs))
    far = run > run.max(initial=0) / 2
    slope = float(np.median(rise[far] / run[far])) if far.any() else 0.0
    for divisor in (ratio, 1.0):
        if 1 / _WRONG < abs(slope) * divisor < _WRONG:
            return math.copysign(divisor, slope)
    text = "One of the two angles does not change"
    if abs(slope) * ratio > 1e-4:
        text = f"The angles give a ratio of about {rounded(1 / abs(slope), 2)}, not {ratio:g}"
    remedy = f"Check {argument('ratio')}, each angle's column and unit, and that the output is free"
    raise InputError(f"{motion.source}: {text}. {remedy}. Log 3 samples a turn or more")


def _best_fit(
    sweep: Sweep, whole: int, ratio: float, counts: tuple[float, float], with_delay: bool
) -> Fit:
    """A large delay, drift or play also moves the samples along the curve, so it fits again."""
    values, side = sweep.value - np.median(sweep.value), (sweep.speed < 0) * int(whole == 2)

    def attempt(stretch: float, shifts: Floats | float) -> Fit:
        angles, highest = (sweep.angle + shifts) * stretch, math.pi / max(sweep.step, *counts)
        terms = _terms(sweep._replace(speed=sweep.speed * stretch), whole > 0, with_delay)
        if not whole:
            highest *= np.ptp(angles) / _PART
            angles = (angles - angles.min()) / np.ptp(angles) * _PART
            terms["slope"] = Term(angles - math.pi)
        gears = ratio / stretch if whole else 1.0
        series = Series(angles, values, sweep.speed, side, terms, highest, gears)
        return fit_orders(replace(series, counts=counts, under=sweep.angle))

    fit, stretch = attempt(1.0, 0.0), 1.0
    for _ in range(3):
        slope, lag, play = np.nan_to_num([fit.term(n).value for n in ("slope", "delay", "play")])
        shifts, before = -lag * sweep.speed, fit.cost
        # The curve may follow either shaft. Only the fit can tell.
        other = (1 + slope, shifts) if whole else (1.0, shifts - play * np.sign(sweep.speed) / 2)
        blur = np.ptp(sweep.angle * (other[0] - 1) + other[1]) * max([*fit.orders, ratio])
        trials = [(attempt(*way), way[0]) for way in ((stretch, shifts), other) if blur > _BLURRED]
        fit, stretch = min([(fit, stretch), *trials], key=lambda trial: trial[0].cost)
        if fit.cost > before - _BETTER:
            break
    return fit


def _terms(sweep: Sweep, whole: bool, with_delay: bool) -> dict[str, Term]:
    def centred(values: Floats) -> Floats:
        files = sweep.file.astype(int)
        return np.asarray(values - (np.bincount(files, values) / np.bincount(files).clip(1))[files])

    time, varied = centred(sweep.time), max(_VARIED[0], _VARIED[1] * sweep.speed_noise.mean())
    terms = {"level": Term(np.ones(len(time))), "play": Term(-np.sign(sweep.speed) / 2, 1e-3)}
    terms["slope"] = Term(centred(sweep.angle))
    if with_delay:
        terms["delay"] = Term(-sweep.speed, varied)
    terms["drift"] = Term(time, _DISTINCT)
    terms["polling"] = Term(sweep.beat * sweep.speed)  # a delay that alternates
    if whole:
        terms["pace"] = Term(np.abs(sweep.speed), varied)  # a twist that grows with the speed
    if whole and sweep.turns > _BENT * len(np.unique(np.sign(sweep.speed))):
        terms["bend"] = Term(centred(time**2), _DISTINCT)
    return terms
