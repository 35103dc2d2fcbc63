"""A die in a sentence, and in a few metrics."""

import math
from typing import Literal

from sensorbench.core.analysis.wording import counted, some_of
from sensorbench.core.model.results import HEADLINES
from sensorbench.core.procedures.self_test import data_path, stripes
from sensorbench.core.procedures.self_test.sequence import PIXELS
from sensorbench.core.report.record import DieRecord
from sensorbench.core.report.values import JudgedDie

DATA_PATH = "Link", "Controller", "Driver", "Data lines", data_path.BITS, data_path.RESPONSE
MINOR = PIXELS, stripes.NAME, data_path.PADDING  # If these fail, the die still works.


def measured_text(value: float | None, sigma: float | None) -> str:
    """Give a value to its uncertainty's second digit, or else to four digits."""
    if value is None or isinstance(value, int):
        return "–" if value is None else str(value)
    if not (sigma and 0 < sigma < math.inf):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value + 0.0:.4g}"
    places = 1 - math.floor(math.log10(float(f"{sigma:.2g}")))
    if all(round(x, places - 1) == x for x in (value, sigma)):  # They were rounded before.
        places -= 1
    if not -6 <= places <= 6:
        return f"{value:.4g} ± {sigma:.2g}"
    return " ± ".join(f"{round(x, places) + 0.0:.{max(places, 0)}f}" for x in (value, sigma))


def headline_figures(record: DieRecord) -> dict[str, str]:
    """Format the main metrics by key, as in "FPN 0.44 LSB"."""
    found = {f.key: f for f in record.figures if f.value is not None}
    return {
        key: f"{name} {found[key].value:.3g} {found[key].unit}"
        for key, name in HEADLINES.items()
        if key in found
    }


def verdict(record: DieRecord) -> tuple[bool, str]:
    """Whether the die works, and that in words. Whether it is good enough is for limits to say."""
    if not record.checks:
        return True, "No self-test is on record."
    failed = [name for name, found, _ in record.checks if found == "FAILED"]
    if path := [name for name in failed if name in DATA_PATH]:
        return (
            False,
            f"The data path has a fault, so the die was not judged. Failed: {', '.join(path)}.",
        )
    if failed and not record.figures:
        return False, f"The die does not work. Failed: {', '.join(failed)}."
    if serious := [name for name in failed if name not in MINOR]:
        return (
            False,
            f"The die has a fault, so its metrics may mislead. Failed: {', '.join(serious)}.",
        )
    defects = sum(map(len, (record.defects or {}).values()))
    buts = [counted(defects, "defect")] if defects else ["defects"] * (PIXELS in failed)
    buts += ["stripes"] * (stripes.NAME in failed)
    buts += [
        f"{title.lower()} {state}"
        for title, state, _ in record.checklist
        if state in ("failed", "outdated") and title != "Self-test"
    ]
    if record.unfinished:
        count = counted(len(record.unfinished), "measurement")
        buts.append(f"{count} unfinished ({some_of(record.unfinished)})")
    return True, f"The die works{', with ' if buts else ''}{', '.join(buts)}."


def has_passed(die: JudgedDie) -> bool:
    return verdict(die.record)[0] and not die.missed


def overall_verdict(die: JudgedDie) -> tuple[Literal["good", "bad", "alert"], str]:
    """Join the self-test and the limits in one verdict."""
    works, words = verdict(die.record)
    if not works:
        return "bad", f"FAIL. {words}"
    if missed := [f"{j.limit}{' (not measured)' * (j.value is None)}" for j in die.missed]:
        return "bad", f"FAIL. The die misses {some_of(missed)}."
    if die.judgements:
        return "good", f"PASS, against {counted(len(die.judgements), 'limit')}. {words}"
    if die.record.checks:
        return "good", f"{words} No limits were set."
    return "alert", "Not judged: no self-test is on record, and no limits were set."
