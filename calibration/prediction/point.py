"""The one predictor. Points, duty cycles, maps, ratings, comparisons and designs all ask it."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull

from cyclobench.arrays import Floats, Mask
from cyclobench.calibration.fitting import evaluation
from cyclobench.calibration.fitting.calibration import Calibration
from cyclobench.calibration.prediction.findings import findings_of
from cyclobench.data.arguments import argument
from cyclobench.data.errors import InputError
from cyclobench.data.findings import as_data
from cyclobench.data.thermal_model import ABOVE_TESTED, ThermalModel, meter_error
from cyclobench.data.units import RPM
from cyclobench.models.thermal import Values, equilibrium

RESULTS = ["efficiency", "low", "high", "curve_low", "curve_high", "friction"]
COLUMNS = ["speed_rpm", "torque_in_nm", "temperature_c", *RESULTS, "extrapolated", "self_locking"]
_WITH_AMBIENT = ["ambient_c", "temperature_low_c", "temperature_high_c"]
_NO_LOAD = 1e-9  # of the top torque: stands in for none, where an efficiency has no value
# K below and above those tested, before an answer is extrapolated.
_MARGINS = {"temperature": (5.0, ABOVE_TESTED), "ambient": (10.0, 10.0)}
_CHUNK = 2000  # points at a time, each of which is worked out for every variant of a thermal model


def predict(
    calibration: Calibration,
    speed_rpm: ArrayLike,
    torque_in_nm: ArrayLike,
    temperature_c: ArrayLike = math.nan,
    *,
    ambient_c: ArrayLike | None = None,
) -> pd.DataFrame:
    """Efficiency at operating points, and with a thermal model their temperature too.

    Each row is worked out by itself, and NaN means that a row has no temperature or no ambient.

    Parameters
    ----------
    calibration : Calibration
        From `fit`, `fit_thermal` or `load_calibration`.
    speed_rpm, torque_in_nm : array_like
        At the input shaft, in rpm and N·m. A torque against the speed means back-driven.
    temperature_c : array_like, optional
        The lubricant's, in °C. A thermal model's loss law, if there is one, is then used for
        forward points. Without it, a friction law that needs a temperature takes the bench's.
    ambient_c : array_like, optional
        The room's temperature in °C, instead. The thermal model then gives the equilibrium.

    Returns
    -------
    DataFrame
        The conditions, `efficiency`, `friction`, `extrapolated` and `self_locking`. `low` and
        `high` are the 95 % interval for a new measurement, and `curve_low` and `curve_high` that
        for the gearbox's true efficiency. With an ambient, `temperature_low_c` and
        `temperature_high_c` are the 95 % interval of `temperature_c`. An efficiency is between 0
        and 1, or else NaN. ``attrs["warnings"]`` and ``attrs["findings"]`` then say why, and also
        hold the calibration's own.

    Examples
    --------
    >>> import cyclobench as cb
    >>> calibration = cb.fit(cb.points("gorla-2008"))
    >>> cb.predict(calibration, 1000, [3, 5])["efficiency"].round(2).tolist()
    [0.74, 0.84]
    """
    room = math.nan if ambient_c is None else ambient_c
    rows = evaluate(calibration, speed_rpm, torque_in_nm, temperature_c, room)
    table = rows[COLUMNS if ambient_c is None else COLUMNS + _WITH_AMBIENT].copy()
    table.attrs.update(as_data(findings_of(calibration, rows)))
    return table


def evaluate(
    calibration: Calibration,
    speed_rpm: ArrayLike,
    torque_in_nm: ArrayLike,
    temperature_c: ArrayLike = math.nan,
    ambient_c: ArrayLike = math.nan,
) -> pd.DataFrame:
    """`predict`'s columns, the loss torque with its interval, and what `findings_of` reads.

    A torque of 0 gives the drag as the loss.
    """
    speed, torque, held, ambient = evaluation.flat(
        speed_rpm, torque_in_nm, temperature_c, ambient_c
    )
    has_temperature, has_ambient = ~np.isnan(held), ~np.isnan(ambient)
    if (has_temperature & has_ambient).any():
        raise InputError(
            f"give either {argument('temperature')} or {argument('ambient')}, from which the "
            "temperature follows"
        )
    sense, least = np.where(speed < 0, -1, 1), calibration.rows["torque_in_nm"].abs().max()
    least *= -_NO_LOAD if evaluation.only_direction(calibration) == "back-driven" else _NO_LOAD
    driving = np.where(torque == 0, least, sense * torque)
    back = driving < 0
    thermal = has_ambient | (has_temperature & ~back & (calibration.thermal is not None))
    plausible(temperature=held[thermal], ambient=ambient)

    rows = evaluation.predict(calibration, speed, sense * driving, held)
    rows = rows.assign(ambient_c=ambient, temperature_low_c=np.nan, temperature_high_c=np.nan)
    for start in range(0, thermal.sum(), _CHUNK):
        part = np.flatnonzero(thermal)[start : start + _CHUNK]
        duties = np.abs(speed[part]) * RPM, driving[part], held[part], ambient[part]
        for name, values in _by_thermal_model(calibration, *duties).items():
            rows.loc[rows.index[part], name] = values

    unclipped = rows["efficiency"].to_numpy(copy=True)
    drags = thermal | (calibration.law.drag is not None)
    # No gearbox makes power, and a law without drag that loses it all has left its range.
    impossible = (unclipped > 1) | ((unclipped <= 0) & ~drags & ~back)
    has_loss = ~impossible & ~(back & (unclipped <= 0))
    for end, name in (("", "efficiency"), ("_low", "high"), ("_high", "low")):
        loss = np.where(has_loss, loss_torque(rows[name], driving, back).clip(0), np.nan)
        rows[f"loss_torque{end}_nm"] = np.where(drags | (torque != 0), loss, np.nan if end else 0)
    rows.loc[impossible | (unclipped <= 0) | (torque == 0), RESULTS] = np.nan
    return rows.assign(
        torque_in_nm=torque,
        self_locking=back & (unclipped <= 0) & (torque != 0),
        unclipped=unclipped,
        back_driven=back,
        impossible=impossible,
        thermal=thermal,
        has_temperature=has_temperature,
    )


def unclipped_efficiency(
    calibration: Calibration, speed: Floats, driving: Floats, held: float
) -> Floats:
    """`evaluate`'s `unclipped` alone, which is quick for many points. The speed is in rad/s."""
    if (model := calibration.thermal) and not math.isnan(held) and (driving > 0).all():
        room = np.array(model.scales.ambient)
        return (
            equilibrium(model.values, model.scales, speed, driving, True, room, held).load / driving
        )
    at = evaluation.operating(calibration, speed / RPM, driving, np.full(len(speed), held))
    efficiency = calibration.law.efficiency(calibration.model, at, calibration.values)
    if direction := evaluation.only_direction(calibration):
        return np.where(at.back_driven == (direction == "back-driven"), efficiency, np.nan)
    return efficiency


def true_half_width(calibration: Calibration, rows: pd.DataFrame, weights: Floats) -> Floats:
    """Of weighted sums of the true efficiencies of `evaluate`'s rows, which have no ambient.

    `weights` has a row for each sum. They may have either sign, as those of a slope do.
    """
    thermal, known = rows["thermal"].to_numpy(), calibration.uncertainty
    speed, torque, held = rows[COLUMNS[:3]].to_numpy(float).T
    at = evaluation.operating(calibration, speed, torque, held)
    shares = weights * ~thermal
    slopes, untested = shares @ evaluation.gradient(calibration, at), shares @ known.untested_at(at)
    half = known.spreads(slopes, untested, untested, shares.sum(axis=1))[0].half_width
    if not thermal.any():
        return half
    model, speed, torque = thermal_of(calibration), at.speed[thermal], torque[thermal]

    def sums(values: Values) -> list[Floats]:
        measured, room = torque + meter_error(values, torque), np.array(model.scales.ambient)
        state = equilibrium(values, model.scales, speed, measured, True, room, held[thermal])
        return [state.load / torque @ weights[:, thermal].T]

    return np.asarray(np.nan_to_num(half) + model.estimate(sums)[0][1])


def loss_torque(efficiency: ArrayLike, torque_in_nm: ArrayLike, back_driven: ArrayLike) -> Floats:
    """The power lost over the input speed, in N·m. Infinite if the gearbox self-locks."""
    share, torque = np.asarray(efficiency, float), np.abs(np.asarray(torque_in_nm, float))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(torque * np.where(back_driven, 1 / np.maximum(share, 0) - 1, 1 - share))


def _by_thermal_model(
    calibration: Calibration, speed: Floats, torque: Floats, held: Floats, ambient: Floats
) -> dict[str, Floats | Mask]:
    """The sensor is `held` at a temperature, except where there is an ambient."""
    model, forward = thermal_of(calibration), np.where(torque > 0, torque, np.nan)
    room = np.nan_to_num(ambient, nan=model.scales.ambient)

    def quantities(values: Values) -> list[Floats]:
        measured = forward + meter_error(values, forward)
        state = equilibrium(values, model.scales, speed, measured, True, room, held)
        return [state.temperature, state.load / forward]

    (temperature, kelvin), (efficiency, half) = model.estimate(quantities)
    new = with_scatter(model, half, forward)
    return {
        **evaluation.with_intervals(np.minimum(efficiency, 1), half, new),
        **temperatures(np.fmax(temperature, held), np.where(np.isnan(held), kelvin, np.nan)),
        "friction": calibration.model.friction(efficiency),
        "extrapolated": ~tested(model, speed, forward, temperature, room),
    }


def thermal_of(calibration: Calibration) -> ThermalModel:
    if calibration.thermal is None:
        raise InputError(
            "this calibration has no thermal model, so it cannot use an ambient; make one "
            "with `cyclobench fit SOURCE --thermal` (fit_thermal in Python)"
        )
    return calibration.thermal


def plausible(**temperatures: Floats) -> None:
    for name, values in temperatures.items():
        if ((values < -55) | (values > 400)).any():
            raise InputError(f"{argument(name)} should be between -55 and 400 °C; check its unit")


def with_scatter(model: ThermalModel, half_width: Floats, torque: Floats) -> Floats:
    """The half-width for a new measurement of an efficiency, from that of the true one."""
    return np.asarray(np.hypot(half_width, 1.96 * model.evidence["loss_rms_nm"] / torque))


def temperatures(temperature: Floats, half_width: Floats) -> dict[str, Floats]:
    low, high = temperature - half_width, temperature + half_width
    return {"temperature_c": temperature, "temperature_low_c": low, "temperature_high_c": high}


def tested(
    model: ThermalModel, speed: Floats, torque: Floats, temperature: Floats, ambient: Floats
) -> Mask:
    """Whether the data behind the model cover each duty, and come near its temperatures."""
    hull = ConvexHull(np.column_stack([model.tested["speed"], model.tested["torque"]]))
    inside = evaluation.within(hull, speed, torque)
    for (name, (below, above)), values in zip(
        _MARGINS.items(), (temperature, ambient), strict=True
    ):
        low, high = model.tested[name]
        inside &= (values >= low - below) & (values <= high + above)
    return inside
