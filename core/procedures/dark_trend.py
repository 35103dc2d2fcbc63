"""Dark current over temperature: the activation energy, from stored results."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sensorbench.core.analysis import arrhenius
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.uncertain import CLEAR_SIGMAS, Estimate
from sensorbench.core.analysis.wording import by_place
from sensorbench.core.model.results import Result, estimated
from sensorbench.hw.arrays import Floats
from sensorbench.hw.instruments.setting_tables import TEMPERATURE

LABELS = {
    "activation_energy_ev": ("Activation energy", "eV"),
    "doubling_temperature_c": ("Doubling temperature", "°C"),
    "doubling_at_c": ("Temperature at which that holds", "°C"),
}
CURRENT, TRIMMED = "dark_current_lsb_per_s", "trimmed_dark_current_lsb_per_s"
LEAST_TRIMMED_SHARE = 0.1  # Of the mean. With less, the hot pixels are all that can be measured.
TRIMMED_RISE = 0.01  # Over 30 °C, that moves the energy by 0.003 eV.
SENSOR, SENSOR_END, END = "sensor_temperature_c", "sensor_temperature_end_c", "temperature_end_c"
DIE, BENCH, SET = "the die's thermometer", "the bench's thermometer", "the set values"
LEAST_POINTS, LEAST_SPAN_C = 3, 8
MOVED_C = 2  # A room does not drift so far.
READING_SIGMA_C = 0.05  # Assumed, from one point to the next.
DRIFT_C = 0.5  # It changes a current by about 4%.
WANTED_EV = 0.02
BENT_SIGMAS = 3
SILICON_EV = 0.25, 1.4
_OVEN = re.compile(r"(?i).*(temp|oven|chuck|chamber|tec|peltier|heat|cool).*_c")


class Thermometer(NamedTuple):
    name: str
    starts_c: Floats
    ends_c: Floats

    @property
    def means_c(self) -> Floats:
        return (self.starts_c + self.ends_c) / 2

    def fit(self, currents: Floats, sigmas: Floats) -> arrhenius.Arrhenius:
        """Fit the points whose current is not NaN."""
        sigmas_c = np.hypot(READING_SIGMA_C, (self.ends_c - self.starts_c) / math.sqrt(12))
        columns = self.means_c, sigmas_c, currents, sigmas
        return arrhenius.fit_arrhenius(*(column[np.isfinite(currents)] for column in columns))


def activation(
    setting: str,
    points: Sequence[tuple[float, Result]],
    flaw: Callable[[Result, str], str],
    doubts: Callable[[Result], Sequence[str]],
) -> Result | None:
    """`flaw` says why a point cannot be used, and `doubts` gives the warnings that matter here."""
    thermometers = [*_thermometers(setting, points)]
    moved = [own for own in thermometers if np.ptp(own.means_c) > MOVED_C]
    if not (points and (moved or _OVEN.fullmatch(setting))):
        return None
    # A die in an oven may be cooler than the oven is. But it cannot go another way.
    values = np.array([value for value, _ in points], float)
    following = [
        x for x in moved if np.ptp(values) and abs(np.corrcoef(values, x.means_c)[0, 1]) > 0.8
    ]
    chosen = (following or moved or thermometers)[0]
    key = _current_key([result for _, result in points])
    temperatures_c, flaws = chosen.means_c, [flaw(result, key) for _, result in points]
    currents, sigmas = np.array(
        [
            (math.nan, math.nan) if why else (r.metrics[key].value, r.metrics[key].sigma or 0)
            for why, (_, r) in zip(flaws, points, strict=True)
        ]
    ).T
    used, found = np.isfinite(currents), dict[str, Estimate]()
    notes = [*_of_thermometers(setting, chosen, thermometers, following)]
    if key == TRIMMED:
        notes.append(
            "The hot pixels rise less than the others, or they fill. So the energy is that "
            "without the top and bottom 2% of the pixels."
        )
    rows = [*zip(temperatures_c.round(1), flaws, points, strict=True)]
    left_out = by_place(((at_c, why) for at_c, why, _ in rows if why), "°C")
    doubted = ((at_c, text) for at_c, why, (_, r) in rows if not why for text in doubts(r))
    notes += [f"Left out at {x}" for x in left_out] + [f"At {x}" for x in by_place(doubted, "°C")]
    x, line = arrhenius.per_ev(temperatures_c[used]), list[Series]()
    if not (reason := _too_few(temperatures_c[used])):
        energy = (fit := chosen.fit(currents, sigmas)).energy_ev
        notes += _of_line(fit, temperatures_c[used], currents[used])
        line = [Series(f"{energy.value:.3f} eV", np.sort(x), fit.currents[np.argsort(x)])]
        if energy.value <= 2 * energy.sigma:
            reason = (
                "The dark current does not clearly rise with the temperature. Cover the sensor, "
                "and check that the die follows the oven."
            )
        else:
            at_c = round(float(temperatures_c[used].min() + temperatures_c[used].max()) / 2, 1)
            metrics = energy, arrhenius.doubling_c(energy, at_c), Estimate(at_c)
            found = dict(zip(LABELS, metrics, strict=True))
            for other in following[1:]:
                if other.name != SET and not _too_few(other.means_c[used], MOVED_C):
                    notes += _disagreement(chosen, energy, other, other.fit(currents, sigmas))
    series = Series("measured", x, currents[used], "dots"), *line
    result = Result(
        metrics=estimated(LABELS, found, dict.fromkeys(LABELS if reason else (), reason)),
        table={
            f"set_{setting}": values,
            TEMPERATURE: temperatures_c,
            "drift_c": chosen.ends_c - chosen.starts_c,
            key: currents,
            key.replace("_lsb", "_sigma_lsb"): sigmas,
        },
        plots=[Plot("Arrhenius plot", "1/kT (1/eV)", "Dark current (LSB/s)", series, log_y=True)],
        warnings=notes,
        conditions={"temperature_from": chosen.name, "current_from": key},
        emulated=any(result.emulated for _, result in points),
    )
    result.explain_gaps()
    return result


def _current_key(results: Sequence[Result]) -> str:
    """Take the trimmed mean if the hot pixels lose their share of the mean as the die warms.

    They then fill unseen, or have an energy of their own.
    """
    pairs = [(r.metrics.get(CURRENT), r.figures.get(TRIMMED)) for r in results]
    shares = sorted(
        (mean.value, trimmed / mean.value)
        for mean, trimmed in pairs
        if mean and mean.value and trimmed and mean.value > CLEAR_SIGMAS * (mean.sigma or 0)
    )
    least = min((share for _, share in shares), default=0)
    has_risen = least > LEAST_TRIMMED_SHARE and shares[-1][1] > least * (1 + TRIMMED_RISE)
    return TRIMMED if has_risen else CURRENT


def _thermometers(setting: str, points: Sequence[tuple[float, Result]]) -> Iterator[Thermometer]:
    """Those that every point has, the nearest to the die first."""
    every = [_temperatures(setting, value, result.conditions) for value, result in points]
    for name in (DIE, BENCH, f"the reading of {setting}", SET):
        if every and all(name in own for own in every):
            yield Thermometer(name, *np.array([own[name] for own in every]).T)


def _temperatures(
    setting: str, value: float, conditions: Mapping[str, Any]
) -> dict[str, tuple[float, float]]:
    """Each thermometer's reading before and after one run."""
    readings, usual_c = conditions.get("readings", {}), conditions.get(TEMPERATURE)
    starts: dict[str, Any] = {DIE: readings.get(SENSOR), BENCH: readings.get(TEMPERATURE)}
    ends: dict[str, Any] = {DIE: conditions.get(SENSOR_END)}
    # The conditions' own temperature is the bench's, or else a set value, or else the die's.
    if starts[BENCH] is not None:
        ends[BENCH] = conditions.get(END)
    elif usual_c == starts[DIE] or usual_c != conditions.get("settings", {}).get(TEMPERATURE):
        starts[DIE] = usual_c
        ends[DIE] = conditions.get(END) if ends[DIE] is None else ends[DIE]
    if _OVEN.fullmatch(setting):
        starts[SET] = value
        if setting != TEMPERATURE:
            starts[f"the reading of {setting}"] = readings.get(setting)
    return {
        name: (start, ends[name] if _is_reading(ends.get(name)) else start)
        for name, start in starts.items()
        if _is_reading(start)
    }


def _is_reading(value_c: Any) -> bool:
    return isinstance(value_c, int | float) and -arrhenius.ZERO_C_K < value_c < math.inf


def _too_few(temperatures_c: Floats, least_span_c: float = LEAST_SPAN_C) -> str:
    if (count := len(np.unique(temperatures_c.round()))) < LEAST_POINTS:
        return (
            f"It needs a clear dark current at {LEAST_POINTS} or more temperatures, and has it at "
            f"{count}. Add temperatures, or allow longer exposures with longest_s."
        )
    if (span_c := np.ptp(temperatures_c)) < least_span_c:
        return f"The temperatures span only {span_c:.1f} °C. Take them over 20 °C or more."
    return ""


def _of_thermometers(
    setting: str,
    chosen: Thermometer,
    every: Sequence[Thermometer],
    following: Sequence[Thermometer],
) -> Iterator[str]:
    for own in every:
        if following and own.name not in [other.name for other in following]:
            yield f"{setting} is not followed by {own.name}, which was not used. Check it."
    if chosen.name == SET:
        yield (
            "Only the set temperatures are known. A die that covers 3% less of their span gives "
            "3% less energy. Add a thermometer."
        )
    if not _OVEN.fullmatch(setting):
        yield f"{setting} is taken to change the dark current through the temperature alone."
    if (drift_c := np.abs(chosen.ends_c - chosen.starts_c).max()) > DRIFT_C:
        yield (
            f"The temperature drifted by up to {drift_c:.1f} °C during a point, and the mean was "
            "used. Let it settle for longer."
        )


def _disagreement(
    chosen: Thermometer, energy: Estimate, other: Thermometer, fit: arrhenius.Arrhenius
) -> Iterator[str]:
    if abs(fit.energy_ev.value - energy.value) > WANTED_EV:
        yield (
            f"The energy is by {chosen.name}, and {other.name} gives {fit.energy_ev.value:.3f} eV. "
            "Check both, and let the temperature settle for longer."
        )


def _of_line(fit: arrhenius.Arrhenius, temperatures_c: Floats, currents: Floats) -> Iterator[str]:
    (energy_ev, sigma_ev), (bend_ev, bend_sigma_ev) = fit.energy_ev, fit.bend_ev
    ends = (
        f"about {energy_ev - bend_ev:.2f} eV when cold, and {energy_ev + bend_ev:.2f} eV when hot"
    )
    least_ev = max(WANTED_EV / 2, BENT_SIGMAS * bend_sigma_ev)
    if bend_ev > least_ev:
        constant, straight_ev = arrhenius.without_constant(temperatures_c, currents)
        yield (
            f"The line is bent: {ends}. Generation current may give way to diffusion current: then "
            f"measure each range by itself. Or light leaks in: less a constant {constant:.3g} "
            f"LSB/s, the energy is {straight_ev:.2f} eV. Check the cover."
        )
    elif bend_ev < -least_ev:
        yield (
            f"The line is bent: {ends}. The die may not reach the temperature, or its pixels may "
            "be nearly full. Let it settle for longer, or lower longest_s."
        )
    elif 2 * sigma_ev > WANTED_EV:
        yield (
            f"The energy may be off by {2 * sigma_ev:.2g} eV, since the points are uncertain or "
            "scatter. Widen the span, let the temperature settle, or take more frames."
        )
    if energy_ev > 2 * sigma_ev and not SILICON_EV[0] < energy_ev < SILICON_EV[1]:
        yield "That energy is unusual for silicon. Check the cover and the thermometer."
