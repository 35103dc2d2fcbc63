"""Filling a die record: from the bench, or from an EMVA 1288 analysis."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from importlib import metadata

from sensorbench.core.analysis.defects import by_kind
from sensorbench.core.analysis.emva.findings import FIGURES, METHOD, Findings
from sensorbench.core.analysis.plots import overlaid
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.files.writing import timestamp
from sensorbench.core.model.calibration import Calibration
from sensorbench.core.model.checks import SelfTest
from sensorbench.core.procedures.measurements import Measurement, Sweep
from sensorbench.core.procedures.measuring import (
    OVER_TIME,
    measure,
    measurement_budget,
    measurements_of,
)
from sensorbench.core.procedures.selftest import self_test, self_test_budget
from sensorbench.core.report.pictures import add_maps, add_picture, pictures_budget
from sensorbench.core.report.record import DieRecord, FigureRow, Graph
from sensorbench.hw.errors import CheckError, InputError

SWEEP_FRAMES, TRACE_FRAMES = 8, 128
METHODS = {
    "fpn": "Spatial sigma of good pixels' means from dark to 0.85, less the temporal noise left.",
    "inl": "Largest deviation from the least-squares line from dark to 0.85; DNL is its slope.",
    "snr": "Mean signal over temporal sigma; the range is saturation over the dark's sigma.",
    "adc": "Electrical test of the converter: code density of a ramp, and any sine's residue.",
    "noise-detail": f"In the dark. Spectrum and telegraph pixels are from {TRACE_FRAMES} frames.",
    "lag": "What the first frame after a step of light keeps of the one before.",
    "dark": "Slope of the dark level against the exposure.",
    "power": "Volts times amps of each rail while the die runs; energy is that for one pixel.",
}


def _sweeps(bench: Workbench) -> list[Sweep]:
    offered = measurements_of(bench.chip)
    able = {"inl": bench.knows_light, "power": bench.power.is_metered}
    able |= {"lag": bench.light.programmable, "dark": bench.chip.exposure is not None}
    kinds = (kind for kind in METHODS if kind in offered and able.get(kind, True))
    frames = {"noise-detail": TRACE_FRAMES, "dark": None}
    return [Sweep(kind, frames=frames.get(kind, SWEEP_FRAMES)) for kind in kinds]


def survey_budget(bench: Workbench, will_calibrate: bool = False) -> Budget:
    sweeps, is_twice = _sweeps(bench), will_calibrate or not bench.calibration.is_blank
    sweeps += [sweep for sweep in sweeps if sweep.kind not in OVER_TIME] * is_twice
    rest = self_test_budget(bench) + pictures_budget(1 + is_twice)
    return sum((measurement_budget(bench, sweep) for sweep in sweeps), rest)


def survey(run: Run, die: str = "", notes: str = "", tested: SelfTest | None = None) -> DieRecord:
    """The self-test, then each measurement without the calibration in force and with it.

    What no calibration changes, such as lag, is measured only once.
    """
    bench, calibration = run.bench, run.bench.calibration
    defects = {p: kind for p, kind in bench.configuration.defects.items() if p < bench.chip.sites}
    states = {} if calibration.is_blank else {"before": _plain(calibration, defects)}
    states["after" if states else "as it is"] = calibration
    record = bare_record(bench, die, notes, tested or self_test(run))
    add_picture(run, states, record)
    with run.session(survey_budget(bench)):
        try:
            add_maps(run, states, record)
        except CheckError as error:
            record.remarks.append(f"There are no maps. {error}")
        for sweep in _sweeps(bench):
            found = {}
            for name, state in [*states.items()][-1 if sweep.kind in OVER_TIME else 0 :]:
                run.surviving(partial(bench.apply, state))
                found[name] = _measure(run, sweep)
            _add(record, sweep.kind, found)
        run.check_cancel()
    record.defects = by_kind(defects) if defects or "flat" in calibration.results else None
    record.remarks = [*dict.fromkeys([*record.remarks, *bench.chip.warnings(calibration.setup)])]
    return record


def bare_record(bench: Workbench, die: str, notes: str, tested: SelfTest) -> DieRecord:
    """With no measurements, which is all that there is to say of a die that does not work."""
    calibration = bench.calibration
    record = _begin(die or calibration.die or bench.die or "unnamed die", bench.emulated)
    record.chip, record.shape = bench.chip.name, bench.chip.site_shape
    record.notes, record.setup = notes or calibration.notes, _setup(bench) | record.setup
    record.checks = [(c.name, c.verdict, " ".join(c.findings) or c.seen) for c in tested.checks]
    return record


def _plain(calibration: Calibration, defects: Iterable[int]) -> Calibration:
    """At the same operating point and over the same pixels, so that only the calibration tells."""
    chip, plain = calibration.chip, calibration.chip.default_setup
    values = {knob.key: knob.get(calibration.setup) for knob in chip.driving_parameters}
    moved = {k: v for k, v in values.items() if v != chip.parameters[k].get(plain)}
    plain = chip.with_settings(plain, moved)
    for site in defects:
        plain = chip.tuner.with_defect(plain, site, True)
    return replace(calibration.cleared(), setup=plain)


def of_emva(found: Findings) -> DieRecord:
    record = _begin(found.name, found.emulated)
    record.setup |= found.labels
    for heading, own in found.columns.items():
        # The main figures keep their plain keys, so that one limit serves for any sensor.
        ending = "" if own is found else "_sound" if own is found.sound else f"_{heading}"
        start = f"{heading}: " if ending or found.colour else ""
        record.figures += [
            FigureRow(key + ending, start + label, unit, own.reasons.get(key, "EMVA 1288"), value)
            for (key, value), (label, unit) in zip(
                own.figures.items(), FIGURES.values(), strict=True
            )
        ]
    record.remarks, record.graphs = [*found.remarks, METHOD], [*map(Graph.of, found.plots)]
    return record


def _begin(die: str, emulated: bool) -> DieRecord:
    return DieRecord(
        die=die,
        date=timestamp(),
        emulated=emulated,
        setup={"Software": f"sensorbench {metadata.version('sensorbench')}"},
    )


def _setup(bench: Workbench) -> dict[str, str]:
    chip, setup, meter = bench.chip, bench.calibration.setup, bench.meter
    settings = (f"{p.key} = {p.text(setup)}" for p in chip.parameters.values())
    return {
        "Array": "{} x {} pixels, {} bits".format(*chip.shape, chip.bits),
        "Board": bench.origin.device,
        "Lamp": "programmable" if bench.light.programmable else "manual",
        "Meter": "none" if meter is None else "automatic" if meter.automatic else "manual",
        "Calibration": bench.calibration.summary,
        "Settings": ", ".join(settings),
    }


def _measure(run: Run, sweep: Sweep) -> Measurement:
    try:
        result = measure(run, sweep)
    except (CheckError, InputError) as error:
        result = Measurement({}, {}, {}, stopped=str(error))
    run.check_cancel()
    return result


def _add(record: DieRecord, kind: str, found: dict[str, Measurement]) -> None:
    *earlier, last = found.values()
    record.unfinished += [kind] * bool(last.stopped)
    for key, (label, unit) in last.labels.items():
        before = earlier[0].figures.get(key) if earlier else None
        own_key = f"adc_{key}" if kind == "adc" and key.startswith(("inl_", "dnl_")) else key
        if any(figure.key == own_key for figure in record.figures):
            own_key = f"{kind.replace('-', '_')}_{key}"
        record.figures.append(
            FigureRow(own_key, label, unit, METHODS[kind], last.figures[key], before)
        )
    record.remarks += [
        *last.notes,
        *(result.stopped for result in found.values() if result.stopped),
    ]
    record.graphs += map(
        Graph.of, overlaid([(name, result.plots) for name, result in found.items()])
    )
