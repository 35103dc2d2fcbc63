"""Responsivity over wavelength: the spectral quantum efficiency, from stored results."""

import math
import re
from collections.abc import Sequence

import numpy as np

from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.uncertain import DRAWS, Estimate
from sensorbench.core.analysis.wording import by_place
from sensorbench.core.model.results import Metric, Result, estimated
from sensorbench.hw.arrays import Floats
from sensorbench.hw.instruments.setting_tables import WAVELENGTH

QE, RESPONSIVITY = "qe_percent", "responsivity_lsb_per_nj_cm2"
OWN_SHARE, METER_SEES_LIGHT = "repeatability_percent", "meter_sees_light"
LABELS = {
    "peak_qe_percent": ("Peak quantum efficiency", "%"),
    "peak_wavelength_nm": ("Wavelength of the peak", "nm"),
}
LEAST_POINTS = 3
CURVES = {
    QE: ("Spectral quantum efficiency", "Quantum efficiency (%)"),
    RESPONSIVITY: ("Spectral responsivity", "Responsivity (LSB/(nJ/cm²))"),
}
FROM_TABLE = (
    "A table of the meter's readings holds for one wavelength only. Use the meter itself, as "
    "kind scpi or manual."
)


def colour_key(key: str, colour: str) -> str:
    """As in `qe_r_percent`."""
    return key.replace("_", f"_{colour.lower()}_", 1) if colour else key


def spectral_response(setting: str, points: Sequence[tuple[float, Result]]) -> Result | None:
    """Any setting will do that changes the wavelength, such as a grating's position."""
    set_nm = [value if setting == WAVELENGTH else None for value, _ in points]
    found_nm = [r.figures.get(WAVELENGTH) or x for x, (_, r) in zip(set_nm, points, strict=True)]
    pairs = [(nm, result) for nm, (_, result) in zip(found_nm, points, strict=True) if nm]
    if setting != WAVELENGTH and len({nm for nm, _ in pairs}) < 2:
        return None
    pairs.sort(key=lambda pair: pair[0])
    nms, results = np.array([nm for nm, _ in pairs], float), [result for _, result in pairs]
    if not all(result.conditions.get(METER_SEES_LIGHT, True) for result in results):
        return _explained(Result(metrics=estimated(LABELS, {}, dict.fromkeys(LABELS, FROM_TABLE))))

    def column(key: str, part: str = "value") -> Floats:
        return np.array([getattr(r.metrics.get(key, Metric(None)), part) for r in results], float)

    keys = (key for result in results for key in result.metrics)
    colours = [*dict.fromkeys(x[1] for key in keys if (x := re.fullmatch("qe_(.)_percent", key)))]
    table, plots = {WAVELENGTH: nms}, []
    for key, (title, axis) in CURVES.items():
        table |= {key: column(key), colour_key(key, "sigma"): column(key, "sigma")}
        table |= {colour_key(key, colour): column(colour_key(key, colour)) for colour in colours}
        curves = {c.upper() or "measured": table[colour_key(key, c)] for c in colours or [""]}
        series = [Series(n, nms[y == y], y[y == y], "points") for n, y in curves.items()]
        if np.isfinite(table[key]).any():
            plots.append(Plot(title, "Wavelength (nm)", axis, tuple(series)))
    texts = ((nm, text) for nm, r in pairs for text in (r.stopped, *r.warnings) if text)
    notes = [f"At {text}" for text in by_place(texts, "nm")]
    used, found, reason = np.isfinite(table[QE]), {}, ""
    if len(np.unique(nms[used])) < LEAST_POINTS:
        reasons = (result.reasons.get(QE) for result in results)
        why = next(filter(None, reasons), "Add wavelengths.")
        reason = f"It needs the quantum efficiency at {LEAST_POINTS} or more wavelengths. {why}"
    else:
        columns = nms, table[QE], column(QE, "sigma"), column(OWN_SHARE) / 100
        found = _peak(*(np.nan_to_num(own[used]) for own in columns))
        if found["peak_wavelength_nm"].value in nms[used][[0, -1]]:
            notes.append("The highest point is at an end, so the peak may lie beyond. Go further.")
    metrics = estimated(LABELS, found, dict.fromkeys(LABELS if reason else (), reason))
    emulated = any(result.emulated for result in results)
    return _explained(
        Result(metrics=metrics, table=table, plots=plots, warnings=notes, emulated=emulated)
    )


def _peak(nms: Floats, values: Floats, sigmas: Floats, own_shares: Floats) -> dict[str, Estimate]:
    """The highest point. The true peak lies between its neighbours, or noise has chosen it."""
    top = int(values.argmax())
    noise = np.random.default_rng(0).standard_normal((DRAWS, len(nms)))
    chosen_nm = nms[(values * (1 + own_shares * noise)).argmax(axis=1)]
    step_nm = np.diff(nms)[max(top - 1, 0) : top + 1].max()
    sigma_nm = math.sqrt(np.square(chosen_nm - nms[top]).mean() + step_nm**2 / 12)
    return {
        "peak_qe_percent": Estimate(float(values[top]), float(sigmas[top])),
        "peak_wavelength_nm": Estimate(float(nms[top]), sigma_nm),
    }


def _explained(result: Result) -> Result:
    result.explain_gaps()
    return result
