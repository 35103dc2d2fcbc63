"""Responsivity and quantum efficiency, against a calibrated meter."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sensorbench.core.analysis import mosaic
from sensorbench.core.analysis.fitting import fit_terms
from sensorbench.core.analysis.logarithmic import LOGARITHMIC
from sensorbench.core.analysis.photon_transfer.levels import window_of
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.uncertain import Estimate
from sensorbench.core.bench.operators import OperatorRequest
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.parameters import Parameter, parse_number
from sensorbench.core.model.results import Result, estimated, metrics_of
from sensorbench.core.procedure import (
    LIVE_SOURCE,
    Measurement,
    Requirement,
    Values,
    frames_parameter,
)
from sensorbench.core.procedures import signal_axis, spectrum
from sensorbench.core.procedures.signal_axis import EXPOSURE, Axis, ExposureAxis
from sensorbench.core.procedures.spectrum import OWN_SHARE, QE, RESPONSIVITY, colour_key
from sensorbench.hw.arrays import Bools, Floats
from sensorbench.hw.errors import CancelledError, CheckError, InputError
from sensorbench.hw.instruments.radiometry import reads_power, w_per_m2
from sensorbench.hw.instruments.setting_tables import WAVELENGTH

LABELS = {
    RESPONSIVITY: ("Responsivity", "LSB/(nJ/cm²)"),
    QE: ("Quantum efficiency", "%"),
    "responsivity_a_per_w": ("Responsivity, as a current", "A/W"),
    WAVELENGTH: ("Wavelength", "nm"),
    "irradiance_w_per_m2": ("Irradiance", "W/m²"),
    OWN_SHARE: ("Uncertainty without the meter's and the gain's", "%"),
}
SHARES = np.linspace(0.05, 0.5, 6)  # Of the way to full pixels.
FRAMES, METER_READS = 4, 2
NJ_PER_CM2 = 1e5  # In 1 J/m².
PHOTON_EV_NM, JOULES_PER_EV = 1239.841984, 1.602176634e-19
SHORTEST_NM, LONGEST_NM = 100, 20_000
SHUTTER = "shutter"
FULL_SHARE, BENT_SHARE, UNEVEN_SHARE, METER_DARK_SHARE = 0.01, 0.05, 0.1, 0.1
NO_DARK = (
    "No dark was taken, so dark current and stray light count as signal. Add a programmable lamp "
    "or a shutter, or run this where you can be asked to cover the sensor."
)


class Level(NamedTuple):
    frames: Floats  # The middle of the array.
    is_full: Bools
    exposure_s: float
    light: Estimate  # By the meter, as a fraction of full scale.


class Responsivity(Measurement):
    name = "measure responsivity"
    title = "Responsivity and quantum efficiency"
    method = (
        "The slope of the signal above the dark against the radiant exposure, by a calibrated "
        "meter, at small signals. With the gain, the wavelength and the pixel's area, that is "
        "electrons over photons."
    )
    parameters = (
        Parameter(
            "pixel_um", "Pixel pitch", "For the quantum efficiency.", None, 0.1, 1e4, "µm", 3
        ),
        Parameter(
            WAVELENGTH,
            "Wavelength",
            "Of the light, where the bench has no setting of this name.",
            None,
            SHORTEST_NM,
            LONGEST_NM,
            "nm",
            1,
        ),
        Parameter(
            "detector_mm2",
            "Detector area",
            "Of a meter that reads in W. The light must cover all of it.",
            None,
            1e-6,
            1e5,
            "mm²",
            6,
        ),
        Parameter(
            "meter_percent",
            "Meter's uncertainty",
            "The standard uncertainty of its calibration, its area and its place.",
            3.0,
            0,
            100,
            "%",
            2,
        ),
        signal_axis.vary_parameter("the exposure, if the chip has one"),
        signal_axis.STEADY_LIGHT,
        signal_axis.LONGEST,
        Parameter(
            "exposure_s", "Exposure", "Of a chip with no exposure setting.", None, 1e-9, 1e5, "s", 9
        ),
        frames_parameter(FRAMES),
    )
    requires = (
        LIVE_SOURCE,
        Requirement(
            "a meter that reads in W or W/m²",
            lambda bench: bench.meter,
            "This needs a calibrated light meter. Name one in a bench file.",
        ),
    )
    labels, trend_labels = LABELS, spectrum.LABELS
    depends_on_calibration = False

    def unavailable(self, bench: Workbench) -> str:
        if (reason := super().unavailable(bench)) or not bench.meter:
            return reason
        try:
            w_per_m2(bench.meter.unit, 1)
        except InputError as error:
            return str(error)
        return ""

    def cost(self, bench: Workbench, values: Values) -> Budget:
        assert bench.meter
        vary = signal_axis.usual_vary(bench, values.vary)
        signal_axis.check_vary(bench, vary, values.light)
        if reads_power(bench.meter.unit) == (values.detector_mm2 is None):
            remedy = "Leave detector_mm2 out" if values.detector_mm2 else "Give detector_mm2"
            raise InputError(f"The meter reads in {bench.meter.unit}. {remedy}, its area.")
        if bool(bench.chip.exposure) == (values.exposure_s is not None):
            raise InputError(
                "This chip's exposure is a setting. Leave exposure_s out."
                if values.exposure_s
                else "This chip has no setting that is known to be its exposure. Give exposure_s."
            )
        moves = 2 if vary == EXPOSURE else len(SHARES) + 1
        frames = 2 * len(SHARES) * (values.frames + 2)
        return Budget(frames, moves, readings=moves) + signal_axis.RANGING

    def run(self, run: Run, values: Values) -> Result:
        bench = run.bench
        assert bench.meter
        wavelength_nm = _wavelength_nm(run, values.wavelength_nm)
        known = {WAVELENGTH: Estimate(wavelength_nm)} if wavelength_nm else {}
        if run.is_logarithmic:
            return _nothing(known, LOGARITHMIC)
        try:
            with (
                signal_axis.restoring(run, self.cost(bench, values)),
                bench.meter.at_wavelength(wavelength_nm) as note,
            ):
                if wavelength_nm and not bench.meter.automatic:
                    text = f"Set the light meter to {wavelength_nm:g} nm."
                    run.ask(OperatorRequest(text, ends_with="done"))
                lit, darks, notes = _take(run, values)
        except signal_axis.NoSignalError as error:  # As at the end of a spectrum, which goes on.
            return _nothing(known, str(error))
        except CancelledError:
            return Result(metrics=metrics_of(LABELS), stopped="Cancelled.")
        return _analyse(run, values, known, lit, darks, [*filter(None, [note]), *notes])

    def trend(self, setting: str, points: Sequence[tuple[float, Result]]) -> Result | None:
        return spectrum.spectral_response(setting, points)


def _nothing(known: dict[str, Estimate], reason: str) -> Result:
    reasons = {key: reason for key in LABELS if key not in known}
    return Result(metrics=estimated(LABELS, known, reasons))


def _wavelength_nm(run: Run, given: float | None) -> float | None:
    bench, conditions = run.bench, run.bench.conditions()
    value = (conditions["settings"] | conditions.get("readings", {})).get(WAVELENGTH)
    if WAVELENGTH in bench.chip.parameters:
        value = bench.source.actual_value(WAVELENGTH) or value
    if value is None:
        return given
    setting = {**bench.settings.parameters, **bench.chip.parameters}.get(WAVELENGTH)
    if setting and setting.choices:  # A filter wheel.
        value = parse_number(setting.text_of(value).removesuffix("nm"))
    if not SHORTEST_NM <= value <= LONGEST_NM:
        raise InputError(f"The setting {WAVELENGTH} gives {value:g}. Set a wavelength in nm.")
    if given and abs(given - value) > 0.5:
        raise InputError(
            f"The setting {WAVELENGTH} is {value:g}, and the parameter {given:g}. Leave the "
            f"parameter out, and change the setting, as with --set {WAVELENGTH}={given:g}."
        )
    return float(value)


def _take(run: Run, values: Values) -> tuple[list[Level], list[Level], list[str]]:
    """Return the lit levels, a dark for each of them or none at all, and warnings."""
    bench, vary = run.bench, signal_axis.usual_vary(run.bench, values.vary)
    shutter = bench.settings.parameters.get(SHUTTER)
    has_shutter = bool(shutter and {"open", "closed"} <= set(shutter.choices))
    if has_shutter:
        run.set_instruments({SHUTTER: "open"})
    run.stage("Range")
    if vary == EXPOSURE and not bench.light.programmable:  # Any light will do that is not too much.
        if run.operator.can_answer and not has_shutter:
            run.ask(OperatorRequest("Light the sensor evenly, and leave the lamp as it is."))
        axis: Axis = ExposureAxis(run, values.longest_s)
        if (span := signal_axis.find_span(axis)).is_flat:
            raise signal_axis.NoSignalError(
                "The values do not rise with the exposure. If the image is dark, turn the light "
                "up; if it is saturated, dim it."
            )
    else:
        axis, span = signal_axis.find_range(run, vary, values.light, values.longest_s)
    first, notes = span.dimmest.amount, []
    if first > SHARES[-1] / 2 * span.full:
        notes.append("The shortest exposure leaves no small signals to measure. Dim the light.")
    amounts = signal_axis.down_and_up(first + SHARES * (span.full - first))
    run.stage("Responsivity")
    run.validator = run.validator.afresh()
    lit = _levels(axis, amounts, values)
    if vary != EXPOSURE:
        return lit, _levels(axis, [0], values) * len(lit), notes
    run.stage("Dark")
    if has_shutter:
        run.set_instruments({SHUTTER: "closed"})
    if bench.light.programmable:
        signal_axis.set_steady_light(run, 0)
    elif not has_shutter:
        if not run.operator.can_answer:
            return lit, [], [*notes, NO_DARK]
        run.set_light(0)
    return lit, _levels(axis, amounts, values), notes


def _levels(axis: Axis, amounts: Sequence[float], values: Values) -> list[Level]:
    run, bench, levels = axis.run, axis.run.bench, list[Level]()
    window, exposure = window_of(bench.chip.shape), bench.chip.exposure
    assert bench.meter
    for amount in amounts:
        axis.go(amount)
        run.skip(1)
        reads = range(METER_READS * bench.meter.automatic)
        lights = [run.read_light() for _ in reads]
        frames = np.array(run.keep(values.frames, lambda frame: frame.pixels[window].copy()))
        if lights := lights + [run.read_light() for _ in reads]:
            light = _mean(np.array(lights))
        elif levels and isinstance(axis, ExposureAxis):
            light = levels[0].light
        else:
            light = Estimate(run.ask_light())
        is_full = frames.max(axis=0) >= bench.configuration.saturation
        scale = np.float32(exposure.scale(run.setup) if exposure else 1)
        seconds = values.exposure_s or signal_axis.exposure_s(run)
        levels.append(Level(frames / scale, is_full, seconds, light))
    return levels


def _mean(values: Floats) -> Estimate:
    return Estimate(float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values)))


def _analyse(
    run: Run,
    values: Values,
    found: dict[str, Estimate],
    lit: Sequence[Level],
    darks: Sequence[Level],
    notes: list[str],
) -> Result:
    bench, meter = run.bench, run.bench.meter
    assert meter
    dark_light = float(np.mean([dark.light.value for dark in darks])) if darks else 0.0
    lights, light_sigmas = np.array([level.light for level in lit]).T - [[dark_light], [0]]
    light_sigma = math.sqrt(np.square(light_sigmas).mean())
    if lights.min() <= 0 or not Estimate(lights.max(), light_sigma).is_clear():
        return _nothing(found, "The meter sees no light. Put it beside the die, or at its place.")
    if dark_light > METER_DARK_SHARE * lights.max():
        notes.append(
            f"In the dark the meter keeps {dark_light / (dark_light + lights.max()):.0%} of its "
            "reading, which was taken off. Zero it, and check that it sees what the die sees."
        )
    full_scale = meter.span * w_per_m2(meter.unit, values.detector_mm2 or 1)
    times_s = np.array([level.exposure_s for level in lit])
    doses = NJ_PER_CM2 * full_scale * lights * times_s
    if len(np.unique(doses)) < 3 or np.ptp(doses) < doses.max() / 10:
        return _nothing(found, "The exposure or the lamp moves too little. Dim the light.")
    good = run.good.reshape(bench.chip.shape)[window_of(bench.chip.shape)]
    is_full = np.any([level.is_full for level in lit], axis=0)
    if is_full[good].mean() > FULL_SHARE:
        return _nothing(found, "Some of the pixels are full. Dim the light, and make it even.")
    top, base = lit[int(doses.argmax())], (darks or lit)[int(doses.argmin())]
    image = top.frames.mean(axis=0) - base.frames.mean(axis=0)
    pattern = run.mosaic or mosaic.UNNAMED * mosaic.looks_like_mosaic(image)
    if pattern and not bench.configuration.mosaic:
        notes.append(mosaic.NOTICED)
    masks = _colours(pattern, good & ~is_full)
    signals = {colour: _signals(lit, darks, mask) for colour, mask in masks.items()}
    fits = {c: _slope(doses, light_sigma / lights, *signal) for c, signal in signals.items()}
    best = max(fits, key=lambda colour: fits[colour][0].value)
    slope, bend = fits[best]
    if slope.value <= 0 or not slope.is_clear():
        why = "The signal does not clearly rise with the light. Turn it up, or raise longest_s."
        return _nothing(found, why)
    if bend.is_clear(BENT_SHARE):
        notes.append(
            f"The response bends by {bend.value:+.0%} up to half of its range, so this is its "
            "slope at black."
        )
    notes += _unevenness(image, masks[best])
    # The error of the meter's dark is the same at every level, and scales a steady light.
    steady = np.ptp(times_s) > 0 and bool(darks)
    dark_sigma = np.linalg.norm([dark.light.sigma for dark in darks]) / len(lit) * steady
    own_share = math.hypot(slope.sigma / slope.value, dark_sigma / lights.max())
    found = found | {
        "irradiance_w_per_m2": Estimate(float(full_scale * lights.max())),
        OWN_SHARE: Estimate(round(100 * own_share, 3)),
    }
    meter_share = math.hypot(values.meter_percent / 100, dark_sigma / lights.max())
    wavelength_nm = found[WAVELENGTH].value if WAVELENGTH in found else None
    per_slope, reason = _efficiency_per_slope(run, values.pixel_um, wavelength_nm)
    labels = dict(LABELS)
    for colour, (own, _) in ({"": fits[best]} | fits).items():
        keys = [colour_key(key, colour) for key in (RESPONSIVITY, QE)]
        for key, plain in zip(keys, (RESPONSIVITY, QE), strict=True):
            labels.setdefault(key, (f"{LABELS[plain][0]}, {colour}", LABELS[plain][1]))
        found[keys[0]] = _product(own, Estimate(1, meter_share))
        if per_slope:
            found[keys[1]] = _product(found[keys[0]], per_slope)
    if per_slope and wavelength_nm:
        per_percent = Estimate(wavelength_nm / PHOTON_EV_NM / 100)
        found["responsivity_a_per_w"] = _product(found[QE], per_percent)
        if found[QE].value > 100:
            notes.append(
                "That is over one electron for each photon. Check the meter and the pitch."
            )
    reasons = {key: reason for key in labels if key not in found}
    order = np.argsort(doses)
    curves = {colour: signal[0][order] for colour, signal in signals.items()}
    series = tuple(Series(c or "signal", doses[order], y, "points") for c, y in curves.items())
    return Result(
        metrics=estimated(labels, found, reasons),
        table={"exposure_s": times_s[order], "radiant_exposure_nj_per_cm2": doses[order]}
        | {colour_key("signal_lsb", colour): y for colour, y in curves.items()},
        plots=[Plot("Response", "Radiant exposure (nJ/cm²)", "Signal (LSB)", series)],
        warnings=notes,
        conditions={spectrum.METER_SEES_LIGHT: meter.sees_light},
    )


def _colours(pattern: str, good: Bools) -> dict[str, Bools]:
    masks: dict[str, Bools] = {}
    for letter, plane in zip(pattern or [""], mosaic.planes(pattern).values(), strict=True):
        masks.setdefault(letter, np.zeros_like(good))[plane] = good[plane]
    if not all(mask.any() for mask in masks.values()):
        raise CheckError("A colour has no good pixels. Check the mosaic and the list of defects.")
    return masks


def _signals(lit: Sequence[Level], darks: Sequence[Level], mask: Bools) -> tuple[Floats, Floats]:
    """The mean signal above the dark at each level, and its sigma."""

    def means(levels: Sequence[Level]) -> Floats:
        return np.array([_mean(x.frames[:, mask].mean(axis=1, dtype=float)) for x in levels]).T

    (bright, sigmas), (dark, dark_sigmas) = means(lit), means(darks) if darks else np.zeros((2, 1))
    # A few frames give a poor sigma, so all levels share theirs.
    sigma = math.sqrt(np.square(sigmas).mean() + np.square(dark_sigmas).mean())
    return bright - dark, np.full(len(lit), sigma)


def _slope(
    doses: Floats, dose_shares: Floats, signals: Floats, sigmas: Floats
) -> tuple[Estimate, Estimate]:
    """The slope at black, and the share by which the top level lies off it.

    The line's offset is free, since a sensor may add to the exposure that is set, or clip its dark.
    """
    x, reach = doses / doses.max(), float(np.ptp(signals) + sigmas.max()) + 1e-6
    sigmas = np.hypot(sigmas, dose_shares * reach * x)
    sizes = 10 * reach, 10 * reach, reach / 10
    fit = fit_terms([1, x, x**2], signals - signals.min(), sigmas, sizes, least=2, scatters=(x,))
    slope, bend = fit[1], fit[2]
    return _product(slope, Estimate(1 / doses.max())), _product(
        bend, Estimate(1 / (slope.value or 1))
    )


def _product(a: Estimate, b: Estimate) -> Estimate:
    return Estimate(a.value * b.value, math.hypot(a.sigma * b.value, b.sigma * a.value))


def _efficiency_per_slope(
    run: Run, pixel_um: float | None, wavelength_nm: float | None
) -> tuple[Estimate | None, str]:
    """The quantum efficiency in percent for 1 LSB/(nJ/cm²), or why it is not known."""
    calibration, lacks = run.bench.calibration, list[str]()
    gain = calibration.conversion if calibration.valid_conversion else None  # Of raw frames.
    if no_gain := run.bench.chip.no_gain_reason(run.setup):
        lacks.append(no_gain)
    elif not gain:
        lacks.append("The gain is not known at these settings. Run measure ptc first.")
    if not pixel_um:
        lacks.append("The pixel pitch is not known. Give pixel_um.")
    if not wavelength_nm:
        lacks.append(f"The wavelength is not known. Give {WAVELENGTH}.")
    if no_gain or not (gain and pixel_um and wavelength_nm):
        return None, " ".join(lacks)
    photon_joules = JOULES_PER_EV * PHOTON_EV_NM / wavelength_nm
    photons = (1e-6 * pixel_um) ** 2 / NJ_PER_CM2 / photon_joules
    percent = 100 / gain.gain_dn_per_e / photons
    return Estimate(percent, percent * gain.gain_sigma_dn_per_e / gain.gain_dn_per_e), ""


def _unevenness(image: Floats, mask: Bools) -> Iterator[str]:
    """A meter tells the light at one place, which must hold for all the pixels that are used."""
    blocks = [
        image[np.ix_(rows, columns)][mask[np.ix_(rows, columns)]]
        for rows in np.array_split(np.arange(image.shape[0]), 4)
        for columns in np.array_split(np.arange(image.shape[1]), 4)
    ]
    if means := sorted(_mean(block) for block in blocks if len(block) >= 8):
        low, high, usual = means[0], means[-1], float(image[mask].mean())
        step = Estimate(high.value - low.value, math.hypot(low.sigma, high.sigma))
        if step.is_clear(UNEVEN_SHARE * usual):
            yield (
                f"The signal differs by {step.value / usual:.0%} across the middle of the array, "
                "so the meter may not see what the die sees. Make the light even."
            )
