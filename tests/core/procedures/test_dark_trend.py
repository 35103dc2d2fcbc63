"""The activation energy, from stored results with a known law, and from whole benches."""

import lab_cameras as lab
import numpy as np
import pytest

from sensorbench.core import Bench, Result
from sensorbench.core.model.results import Metric
from sensorbench.core.procedures.dark_current import TOO_LOW, DarkCurrent

ENERGY, CURRENT = "activation_energy_ev", "dark_current_lsb_per_s"
SET = 20, 30, 40, 50


def stored(current, sigma=0.01, warnings=(), **conditions):
    metrics = {CURRENT: Metric(current, "LSB/s", sigma, reason="" if current else "A clamp.")}
    return Result(metrics=metrics, warnings=warnings, conditions=conditions)


def law(temperature_c, energy_ev=0.6):
    return 100 * lab.arrhenius(energy_ev, temperature_c)


def trend(point, values=SET, setting="temperature_c"):
    return DarkCurrent().trend(setting, [(value, point(value)) for value in values])


def of_currents(current, values=SET):
    return trend(lambda t: stored(current(t), temperature_c=t), values)


def said(result):
    return " ".join(result.warnings)


def test_a_plain_line():
    found = of_currents(lambda t: law(t, 0.8))
    assert found.figures[ENERGY] == pytest.approx(0.8, abs=1e-5)
    assert found.metrics.keys() == DarkCurrent.trend_labels.keys()
    at_c, step_c = found.figures["doubling_at_c"], found.figures["doubling_temperature_c"]
    assert at_c == 35
    assert law(35 + step_c / 2, 0.8) / law(35 - step_c / 2, 0.8) == pytest.approx(2, rel=1e-3)
    assert found.plots[0].series[1].y == pytest.approx(found.table[CURRENT][::-1])
    assert not found.warnings


@pytest.mark.parametrize(
    ("share", "noise_c", "stated"), [(0.02, 0, 1), (0, 0.05, 1), (0.02, 0, 0.1)]
)
def test_the_uncertainties(share, noise_c, stated):
    rng, errors = np.random.default_rng(1), []

    def point(t):
        current = law(t) * rng.normal(1, share)
        return stored(current, stated * share * law(t), temperature_c=rng.normal(t, noise_c))

    true = of_currents(law).figures
    for _ in range(60):
        metrics = trend(point, np.linspace(20, 50, 9)).metrics
        errors.append([(m.value - true[key]) / m.sigma for key, m in metrics.items() if m.sigma])
    assert np.sqrt(np.square(errors).mean(axis=0)) == pytest.approx([1, 1], abs=0.35)


def test_the_thermometer_nearest_the_die_is_used():
    def point(t, die_c, **more):
        readings = {"temperature_c": t + 0.1, "sensor_temperature_c": die_c}
        return stored(law(5 + 0.8 * t), temperature_c=t + 0.1, readings=readings, **more)

    found = trend(lambda t: point(t, 5 + 0.8 * t))
    assert found.figures[ENERGY] == pytest.approx(0.6, abs=1e-4)
    assert "the bench's thermometer gives 0.486 eV" in said(found)
    stuck = trend(lambda t: point(t, 31))
    assert stuck.figures[ENERGY] == pytest.approx(0.486, abs=1e-3)
    assert "not followed by the die's thermometer" in said(stuck)
    lagging = trend(lambda t: point(t, 0.8 * t + 2, sensor_temperature_end_c=0.8 * t + 8))
    assert lagging.figures[ENERGY] == pytest.approx(0.6, abs=1e-4)
    assert "drifted by up to 6.0" in said(lagging)
    assert lagging.metrics[ENERGY].sigma > 10 * found.metrics[ENERGY].sigma


@pytest.mark.parametrize("is_the_ovens", [False, True])
def test_the_mean_of_the_readings_before_and_after_is_used(is_the_ovens):
    def point(t):
        readings = {"temperature_c": t - 3} if is_the_ovens else {}
        return stored(law(t), temperature_c=t - 3, temperature_end_c=t + 3, readings=readings)

    assert trend(point).figures[ENERGY] == pytest.approx(0.6, abs=1e-4)


def test_set_values_and_other_settings():
    found = trend(lambda t: stored(law(t), temperature_c=t, settings={"temperature_c": t}))
    assert "Only the set temperatures" in said(found)
    oven = trend(lambda t: stored(law(t + 9), readings={"oven_c": t + 9}), setting="oven_c")
    heater = trend(lambda a: stored(law(9 * a * a), temperature_c=9 * a * a), (1, 2, 2.5), "heat_a")
    assert [x.figures[ENERGY] for x in (found, oven, heater)] == pytest.approx([0.6] * 3, abs=1e-4)
    assert not oven.warnings
    assert trend(lambda v: stored(100 + v, temperature_c=25 + v / 50), setting="bias_v") is None


def test_points_that_cannot_be_used_are_left_out():
    odd = {-40: stored(0.5, 0.2), -20: stored(None), 90: stored(900, warnings=[TOO_LOW])}
    odd[30] = stored(law(30), warnings=["Light leaks in.", "Hot pixels, hottest first: 3."])
    for t, result in odd.items():
        result.conditions = {"temperature_c": t}
    found = trend(lambda t: odd.get(t) or stored(law(t), temperature_c=t), (-40, -20, *SET, 90))
    assert found.figures[ENERGY] == pytest.approx(0.6, abs=1e-4)
    assert [text.partition(" °C")[0] for text in found.warnings] == [
        *(f"Left out at {t}" for t in (-40, -20, 90)),
        "At 30",
    ]


@pytest.mark.parametrize(
    ("current", "values", "reason"),
    [
        (law, (20, 50, 50), "3 or more"),
        (law, (20, 22, 25), "span only 5.0"),
        (lambda t: 100, SET, "does not clearly rise"),
        (lambda t: None, SET, "has it at 0"),
    ],
)
def test_too_little_gives_a_reason(current, values, reason):
    found = of_currents(current, values)
    assert set(found.figures.values()) == {None}
    assert reason in found.reasons[ENERGY]


def test_a_bend_is_said():
    leak = of_currents(lambda t: law(t) + 20)
    assert "less a constant 20 LSB/s, the energy is 0.60 eV" in said(leak)
    assert leak.figures[ENERGY] == pytest.approx(0.6, abs=2 * leak.metrics[ENERGY].sigma)
    assert "diffusion" in said(of_currents(lambda t: law(t, 0.56) + law(t, 1.12) / 10))
    assert "nearly full" in said(of_currents(lambda t: law(t) * (1 - law(t) / 4000)))
    assert "may be off" in said(trend(lambda t: stored(law(t), 20, temperature_c=t), (30, 40, 50)))
    for energy_ev in (0.35, 0.6, 1.12):
        for share in np.geomspace(0.01, 100, 40):
            found = of_currents(lambda t: law(t, energy_ev) + share * law(20, energy_ev))  # noqa: B023
            assert found.warnings or abs(found.figures[ENERGY] - energy_ev) < 0.02


@pytest.mark.parametrize("energy_ev", [0.35, 1.12])
def test_a_camera_whose_die_is_off_the_set_point_and_whose_hot_pixels_fill(energy_ev):
    options = f"ev={energy_ev}&offset_c=4&reach=0.85&hot=5"
    with Bench.open(device=lab.url("Warm", options)) as bench:
        found, results = lab.over(bench, "measure dark", "temperature_c", SET, frames=8)
    assert results[0].conditions["sensor_temperature_end_c"] == 24.75
    assert found.figures[ENERGY] == pytest.approx(energy_ev, abs=0.01)
    assert "hot pixels rise less" in said(found)


def test_the_emulator(open_bench):
    found, _ = lab.over(open_bench("activation_ev=0.7"), "measure dark", "temperature_c", SET)
    assert found.figures[ENERGY] == pytest.approx(0.7, abs=0.01)
    assert not found.warnings
