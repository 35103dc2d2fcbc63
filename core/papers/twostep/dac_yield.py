"""The ramp DAC's linearity and yield by Monte Carlo, beside the paper's equations."""

from __future__ import annotations

import math
from collections.abc import Callable
from types import MappingProxyType

import numpy as np

from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.results import Result, metrics_of
from sensorbench.core.procedure import (
    Measurement,
    Values,
)
from sensorbench.hw.arrays import Floats
from sensorbench.hw.errors import CancelledError
from sensorbench.hw.families.twostep.split_dac import SplitDac

BITS, LOW_BITS, MISMATCH, PARASITIC = 12, 6, 0.001, 0.01  # The paper's design, and its example.
RUNS, RUNS_AT_ONCE = 10_000, 1000
MISMATCHES = (0.0005, 0.001, 0.0015, 0.002, 0.003, 0.005)
SPLITS = range(3, 10)
INL_MAX_LSB, DNL_MAX_LSB = 1.0, 0.5
ARRAYS = {"unary": True, "binary": False}
LABELS = {
    "yield_percent": ("Yield at 6+6 bits and 0.1%, unary", "%"),
    "binary_yield_percent": ("The same, binary", "%"),
    "inl_sigma_lsb": ("INL sigma, unary", "LSB"),
    "dnl_sigma_lsb": ("DNL sigma, unary", "LSB"),
}
NOTES = (
    f"Simulated, {RUNS} runs a point; no chip takes part. Yield is the share with INL under "
    f"{INL_MAX_LSB:g} and DNL under {DNL_MAX_LSB:g} LSB.",
    "The INL here has the gain error removed, which halves the sigma of equation 21.",
)


def simulate(low_bits: int, mismatch: float, unary: bool) -> dict[str, float]:
    """The sigmas are those of the worst code."""
    rng, low = np.random.default_rng(low_bits), (1 << low_bits) - 1
    shape = RUNS_AT_ONCE, low + (1 << BITS - low_bits)
    passed, inl, dnl = 0, 0.0, 0.0
    for _ in range(RUNS // RUNS_AT_ONCE):
        low_units, bridge, high_units = np.split(rng.normal(1, mismatch, shape), [low, low + 1], -1)
        dac = SplitDac.of_units(low_units, bridge, high_units, 0, unary)
        passed += int(((dac.worst_inl_lsb < INL_MAX_LSB) & (dac.worst_dnl_lsb < DNL_MAX_LSB)).sum())
        inl += (dac.high_errors_lsb**2).sum(axis=0) / RUNS
        dnl += (dac.carry_errors_lsb**2).sum(axis=0) / RUNS
    return {
        "yield_percent": 100 * passed / RUNS,
        "inl_sigma_lsb": math.sqrt(np.max(inl)),
        "dnl_sigma_lsb": math.sqrt(np.max(dnl)),
    }


def with_parasitic(low_bits: int, share: float) -> SplitDac:
    low, high = np.ones((1 << low_bits) - 1), np.ones((1 << BITS - low_bits) - 1)
    return SplitDac.of_units(low, np.ones(1), high, share)


def equations(low_bits: int, mismatch: float, unary: bool) -> dict[str, float]:
    """Equations 19 to 22, 27 and 28."""
    n, p = BITS, low_bits
    return {
        "equation_inl_sigma_lsb": mismatch * math.sqrt(2**n + 2 ** (n + p) + 2 ** (n - p)),
        "equation_dnl_sigma_lsb": mismatch * math.sqrt(2 ** (2 * p + 1 if unary else n + p)),
        "equation_parasitic_inl_lsb": PARASITIC * (2**n - 2**p) * (2**p - 1) / 2**n,
        "equation_parasitic_dnl_lsb": PARASITIC * 2**p,
    }


class DacYield(Measurement):
    title = "Ramp DAC: yield (simulated)"
    name = "measure dac"
    method = (
        "Simulated, with no bench: the ramp DAC's yield against the mismatch of its capacitors."
    )
    labels = LABELS
    in_report = MappingProxyType({})
    depends_on_calibration = False

    def cost(self, bench: Workbench, values: Values) -> Budget:
        return Budget(0, 0)

    def run(self, run: Run, values: Values) -> Result:
        designs = {(LOW_BITS, m) for m in MISMATCHES} | {(p, MISMATCH) for p in SPLITS}
        points = [(p, m, unary) for p, m in sorted(designs) for unary in ARRAYS.values()]
        rows: list[dict[str, float]] = []
        try:
            for number, (low_bits, mismatch, unary) in enumerate(points, 1):
                run.stage(f"Point {number} of {len(points)}")
                parasitic = with_parasitic(low_bits, PARASITIC)
                rows.append(
                    {"low_bits": low_bits, "mismatch_percent": 100 * mismatch, "unary": unary}
                    | simulate(low_bits, mismatch, unary)
                    | {"parasitic_inl_lsb": float(parasitic.worst_inl_lsb)}
                    | {"parasitic_dnl_lsb": float(parasitic.worst_dnl_lsb)}
                    | equations(low_bits, mismatch, unary)
                )
        except CancelledError:
            pass
        table = {
            key: np.array([row[key] for row in rows], dtype=float) for key in (rows or [{}])[0]
        }
        if len(rows) < len(points):
            return Result(metrics=metrics_of(LABELS), table=table, stopped="Cancelled.")
        as_built, binary = (rows[points.index((LOW_BITS, MISMATCH, u))] for u in ARRAYS.values())
        found = as_built | {"binary_yield_percent": binary["yield_percent"]}
        return Result(
            metrics=metrics_of(LABELS, {k: round(found[k], 4) for k in LABELS}),
            table=table,
            plots=_plots(table),
            warnings=NOTES,
        )


def _plots(table: dict[str, Floats]) -> tuple[Plot, ...]:
    def curves(x: str, fixed: Floats) -> Callable[[str, str, bool], Series]:
        def curve(name: str, y: str, unary: bool) -> Series:
            rows = np.isclose(fixed, 1) & (table["unary"] == unary)
            return Series(
                name, table[x][rows], table[y][rows], "line" if "equation" in y else "points"
            )

        return curve

    by_split = curves("low_bits", table["mismatch_percent"] / (100 * MISMATCH))
    plots = []
    for what, axis, curve in (
        (
            "mismatch",
            "Mismatch of a unit (%)",
            curves("mismatch_percent", table["low_bits"] / LOW_BITS),
        ),
        ("split", "Bits in the low array", by_split),
    ):
        yields = tuple(curve(name, "yield_percent", unary) for name, unary in ARRAYS.items())
        plots.append(Plot(f"Yield against {what}", axis, "Yield (%)", yields))
        for figure in ("inl", "dnl"):
            series = tuple(
                curve(
                    f"{name}{', equation' if prefix else ''}", f"{prefix}{figure}_sigma_lsb", unary
                )
                for name, unary in ARRAYS.items()
                for prefix in ("", "equation_")
            )
            plots.append(
                Plot(f"{figure.upper()} against {what}", axis, "Sigma (LSB)", series, log_y=True)
            )
    parasitic = tuple(
        by_split(
            f"{figure.upper()}{', equation' if prefix else ''}",
            f"{prefix}parasitic_{figure}_lsb",
            True,
        )
        for figure in ("inl", "dnl")
        for prefix in ("", "equation_")
    )
    return (
        *plots,
        Plot("1% parasitic capacitance", "Bits in the low array", "LSB", parasitic, log_y=True),
    )
