"""A host-side correction as C and Verilog in fixed point, with a calibration that equals them."""

import csv
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import numpy as np

from sensorbench.core.analysis.mosaic import period
from sensorbench.core.analysis.stacks import good_pixels
from sensorbench.core.analysis.wording import aligned, counted
from sensorbench.core.bench.operators import Operator
from sensorbench.core.io.map_files import encoded, read_fields
from sensorbench.core.io.writing import new_folder, spreadsheet_text
from sensorbench.core.model.calibration import Calibration
from sensorbench.core.sensors.host import on_chip
from sensorbench.core.sensors.host.chip import HostChip
from sensorbench.core.sensors.host.correction import HostFlat
from sensorbench.core.sensors.host.fixed_point import FixedPoint
from sensorbench.core.sensors.host.setup import FLOATING, HostSetup
from sensorbench.core.sensors.host.word_lengths import Choice, WordLengths
from sensorbench.hw.arrays import Ints
from sensorbench.hw.errors import InputError

MOST_BITS = 16
TEMPLATES = "correction.h", "correction.v", "correction_tb.v", "README.md"
VECTOR_SITES, RANDOM_VECTORS = 64, 2000
ON_A_LINE, PIECE_WORDS = 16, 1 << 16


def word_lengths(calibration: Calibration) -> WordLengths:
    chip = calibration.chip
    if not isinstance(chip, HostChip):
        raise InputError(f"{chip.name} corrects on the chip. Export its codes with table.")
    if not calibration.setup.is_fitted:
        raise InputError("This calibration has no correction on the host. Calibrate flat first.")
    return WordLengths.of(calibration.setup, chip, calibration.measured_fpn_lsb)


def word_length_rows(found: WordLengths) -> list[dict[str, Any]]:
    """For each grouping and total of bits, the best split."""
    return [
        choice._asdict()
        | {"memory_bits": found.memory_bits(choice), "fpn_lsb": round(found.fpn_lsb(choice), 3)}
        for by in found.words
        for choice in found.best(by)
        if sum(choice[1:]) <= sum(found.enough(by)[1:]) + 2
    ]


def table_lines(rows: list[dict[str, Any]]) -> list[str]:
    return aligned([[*rows[0]], *([str(value) for value in row.values()] for row in rows)])


@dataclass(frozen=True)
class Deployment:
    """What was written: the formats and their cost, and what differs from the calibration."""

    facts: Mapping[str, Any]
    lines: list[str]
    warnings: list[str]


def deploy(
    calibration: Calibration, folder: Path, operator: Operator, source: Path | None = None
) -> Deployment:
    """Write the folder. Word lengths that the calibration does not set are the fewest that do.

    `source` is the calibration's file, whose other keys are kept.
    """
    lengths, chip = word_lengths(calibration), calibration.chip
    assert isinstance(chip, HostChip)
    if chip.corrects_from_words:
        raise InputError(
            f"{chip.name} is corrected from more than one value for each pixel, so it has no such "
            "pipeline. Export its dark values and gains with maps."
        )
    if chip.bits > MOST_BITS:
        raise InputError(
            f"The pipeline takes up to {MOST_BITS} bits, and this sensor has {chip.bits}."
        )
    setup = _pinned(calibration, chip, lengths)
    flat = HostFlat(setup, chip, setup.tuning.upper_limit)
    assert flat.fixed
    choice = Choice(setup.tuning.correct_by, setup.tuning.gain_bits, setup.tuning.dark_bits)
    facts = choice._asdict() | {
        "memory_bits": lengths.memory_bits(choice),
        "fpn_lsb": round(lengths.fpn_lsb(choice), 3),
        "latency_clocks": 4 if flat.fixed.table is None else 7,
    }
    fields = read_fields(source) if source else calibration.to_fields()
    # A die's name is the user's text, which must not end a comment.
    title = re.sub(r"[^A-Za-z0-9 .,_()-]", "_", f"{fields['chip']} {calibration.die}".strip())[:80]
    warnings = [
        *_left_out(calibration, chip, fields.get(on_chip.KEY, ())),
        *_clipped(calibration.setup, setup, chip, flat.fixed),
    ]
    with new_folder(folder) as scratch:
        files = [
            *_code(calibration, setup, flat.fixed, facts | {"warnings": warnings, "title": title})
        ]
        for number, (name, parts) in enumerate(files):
            with (scratch / name).open("w", encoding="utf-8", newline="\n") as file:
                for part in parts:
                    file.write(part)
                    operator.tick("Write", number, len(files))
        _write_tables(scratch, setup, chip, lengths)
        settings = fields.get("settings", {}) | {"host_correction": True}
        fields |= {"settings": settings, "correction": setup.tuning, "mosaic": setup.mosaic}
        (scratch / "calibration.json").write_bytes(encoded(fields))
    lines = [lengths.summary(choice), *warnings, f"Wrote {folder}. Start with its README.md."]
    return Deployment(facts, lines, warnings)


def _pinned(calibration: Calibration, chip: HostChip, lengths: WordLengths) -> HostSetup:
    """Fix all that would otherwise depend on where the calibration is used."""
    setup: HostSetup = calibration.setup.with_values(host_correction=True)
    tuning, known = setup.tuning, calibration.conversion
    limit = min(chip.configure(setup).saturation, (known and known.full_lsb) or 1 << MOST_BITS)
    black_lsb = (
        HostFlat(setup, chip, limit).black_lsb if tuning.pedestal_lsb < 0 else tuning.pedestal_lsb
    )
    return replace(setup, mosaic=chip.mosaic or setup.mosaic).tuned(
        **lengths.deployed(setup)._asdict(),
        pedestal_lsb=float(max(round(black_lsb), 0)),
        upper_limit=min(limit, (1 << chip.bits) - 1),
        fill_defects=False,
        response="two-point",
    )


def _left_out(calibration: Calibration, chip: HostChip, codes: Collection[str]) -> Iterator[str]:
    setup = calibration.setup
    if codes:
        yield (
            f"The correction holds only with this calibration's {' and '.join(codes)} on the chip, "
            "which the code does not load. Export them with sensorbench table."
        )
    if setup.defects and setup.tuning.fill_defects:
        yield (
            f"Filling {counted(len(setup.defects), 'defect')} from the neighbours is not exported. "
            "They are listed in defects.csv."
        )
    if setup.bends and setup.tuning.response == "multi-point":
        yield "Each pixel's own bend (multi-point) is not exported, only its dark value and gain."
    if np.dtype(chip.dtype).kind != "u":
        yield "The sensor's values are rounded to whole ones first, and negative ones become 0."
    if setup.tables:
        yield f"What comes before the flat field is not exported: {', '.join(setup.tables)}."
    if calibration.emulated:
        yield "This calibration is of an emulated die, not of silicon."


def _clipped(
    given: HostSetup, setup: HostSetup, chip: HostChip, fixed: FixedPoint
) -> Iterator[str]:
    exact = HostFlat(setup.tuned(gain_bits=FLOATING, dark_bits=FLOATING), chip, fixed.limit)
    good = good_pixels(chip.sites, given.defects)
    parts = (
        ("gain", fixed.gain_format, exact.gain),
        ("dark value", fixed.dark_format, exact.dark_lsb),
    )
    for name, form, values in parts:
        if count := int(form.clips(values[good]).sum()):
            yield (
                f"{form.bits} bits hold a {name} from {form.base:g} to {form.highest:g}. "
                f"That clips {counted(count, 'good ' + chip.site_name)}, by up to "
                f"{np.abs(form.rounded(values) - values)[good].max():.3g}."
            )
    if not fixed.pedestal:
        yield "The pedestal is 0, so the dark's noise is cut off. Set pedestal_lsb to keep it."


def _code(
    calibration: Calibration, setup: HostSetup, fixed: FixedPoint, facts: dict[str, Any]
) -> Iterator[tuple[str, Iterator[str]]]:
    """Yield each file's name, and its text in pieces."""
    import jinja2

    chip, side = calibration.chip, period(setup.mosaic)
    places = np.arange(chip.sites).reshape(chip.site_shape)
    kept = {"pixel": places, "column": places[:side], "row": places[:, :side]}[
        facts["correct_by"]
    ].ravel()
    darks, gains = fixed.dark_words[kept], fixed.gain_words[kept]
    signal_bits, product_bits, rise_bits = _widths(fixed, chip.bits)
    vectors = _vectors(fixed, chip.site_shape, chip.bits)
    memories = {"vectors": (vectors, 32)} | {
        name: (words, form.bits)
        for name, words, form in (
            ("dark", darks, fixed.dark_format),
            ("gain", gains, fixed.gain_format),
        )
        if form.bits
    }
    if fixed.table is not None:
        memories["table"] = fixed.table[:-1] % (1 << signal_bits), signal_bits
        memories["rise"] = np.diff(fixed.table) % (1 << rise_bits), rise_bits
    for name, (words, bits) in memories.items():
        yield f"correction_{name}.mem", _in_hex(words.ravel(), bits)
    context = facts | {
        "version": metadata.version("sensorbench"),
        "rows": chip.site_shape[0],
        "columns": chip.site_shape[1],
        "bits": chip.bits,
        "side": side,
        "fixed": fixed,
        "darks": darks,
        "gains": gains,
        "signal_bits": signal_bits,
        "product_bits": product_bits,
        "rise_bits": rise_bits,
        "gain_width": _signed_bits(fixed.gain_base, _top_gain(fixed)),
        "vectors": len(vectors),
    }
    options: dict[str, Any] = dict.fromkeys(
        ("trim_blocks", "lstrip_blocks", "keep_trailing_newline"), True
    )
    templates = jinja2.Environment(undefined=jinja2.StrictUndefined, **options)
    templates.filters |= {"listed": _listed, "width": lambda most: max(int(most).bit_length(), 1)}
    for name in TEMPLATES:
        source = (resources.files("sensorbench.resources.deploy") / f"{name}.jinja").read_text(
            "utf-8"
        )
        yield name, templates.from_string(source).generate(context)


def _in_hex(words: Ints, bits: int) -> Iterator[str]:
    line = f"%0{-(-bits // 4)}x\n"
    for at in range(0, len(words), PIECE_WORDS):
        yield line * len(piece := words[at : at + PIECE_WORDS].tolist()) % tuple(piece)


def _listed(words: Ints) -> Iterator[str]:
    for start in range(0, len(words), PIECE_WORDS):
        piece = words[start : start + PIECE_WORDS].tolist()
        lines = (piece[at : at + ON_A_LINE] for at in range(0, len(piece), ON_A_LINE))
        yield "".join(f"    {str(line)[1:-1]},\n" for line in lines)


def _top_gain(fixed: FixedPoint) -> int:
    return int(fixed.gain_base + (((1 << fixed.gain_format.bits) - 1) << fixed.gain_shift))


def _signed_bits(*values: int) -> int:
    return max(abs(int(value)) for value in values).bit_length() + 1


def _widths(fixed: FixedPoint, bits: int) -> tuple[int, int, int]:
    """Signed widths that no input overflows: of the signal, the product and a table's rise."""
    top_dark = fixed.dark_base + (((1 << fixed.dark_format.bits) - 1) << fixed.dark_shift)
    ends = np.array([-top_dark, (((1 << bits) - 1) << fixed.signal_fraction) - fixed.dark_base])
    table = np.zeros(2, int) if fixed.table is None else fixed.table
    signal_bits = _signed_bits(
        *ends, *fixed.linearised(ends), *table, fixed.dark_base, 1 << bits + fixed.signal_fraction
    )
    product_bits = (
        max(
            signal_bits + _signed_bits(fixed.gain_base, _top_gain(fixed)),
            _signed_bits(fixed.offset),
        )
        + 1
    )
    return signal_bits, product_bits, _signed_bits(*np.diff(table))


def _vectors(fixed: FixedPoint, shape: tuple[int, int], bits: int) -> Ints:
    """Row, column, raw and result: the extreme sites with extreme values, and random ones."""
    rng, count, top = np.random.default_rng(0), len(fixed.dark_words), (1 << bits) - 1
    extremes = [
        pick(words)
        for pick in (np.argmin, np.argmax)
        for words in (fixed.dark_words, fixed.gain_words)
    ]
    sites = np.array([0, count - 1, *extremes, *rng.integers(count, size=VECTOR_SITES)])
    near = np.add.outer([0, fixed.pedestal, fixed.limit, top], [-1, 0, 1]).ravel().clip(0, top)
    sites = np.concatenate([sites.repeat(len(near)), rng.integers(count, size=RANDOM_VECTORS)])
    raws = np.concatenate(
        [np.resize(near, len(sites) - RANDOM_VECTORS), rng.integers(top + 1, size=RANDOM_VECTORS)]
    )
    return np.column_stack([*np.unravel_index(sites, shape), raws, fixed(raws, sites)])


def _write_tables(folder: Path, setup: HostSetup, chip: HostChip, lengths: WordLengths) -> None:
    columns, rows = chip.site_shape[1], word_length_rows(lengths)
    tables: dict[str, list[Any]] = {
        "defects": [
            ("index", "row", "column", "kind"),
            *(
                (site, *divmod(site, columns), spreadsheet_text(kind))
                for site, kind in setup.defects.items()
            ),
        ],
        "word_lengths": [rows[0].keys(), *(row.values() for row in rows)],
    }
    if table := setup.active_linearity:
        tables["linearity"] = [
            ("signal_lsb", "linear_lsb"),
            *zip(table.knots_lsb.tolist(), table.values_lsb.tolist(), strict=True),
        ]
    for name, lines in tables.items():
        with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(lines)
