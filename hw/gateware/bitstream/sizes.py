"""The controller's memories for one chip, within a board's block RAM."""

from collections.abc import Mapping

from sensorbench.hw.errors import InputError
from sensorbench.hw.gateware.target import Fabric, Target
from sensorbench.hw.registers import WORDS_PER_EXTRA, WORDS_PER_STEP, Register

LEAST_STEPS = 2048  # The test programs of the self-test and the measurements need room too.
USUAL_EXTRAS = 512
LEAST_RING_WORDS, MOST_RING_WORDS = 1 << 12, 1 << 15
DUAL_PORT_WORDS = 1024  # With two ports, no block holds 32 bits in fewer words.
RECORD_WORDS = 5


def memory_sizes(needs: Mapping[Register, int], target: Target) -> dict[str, int]:
    """The Verilog's parameters, with room for edits. The ring gets what is left."""
    fabric, extras = target.fabric, needs[Register.EXTRA_CAPACITY]
    steps = _power_of_two(max(needs[Register.PROGRAM_CAPACITY] * 5 // 4, LEAST_STEPS))
    in_logic = 5 * extras // 4 <= fabric.logic_ram_words
    sizes = {
        "PROGRAM_STEPS": steps,
        "EXTRA_STEPS": (
            fabric.logic_ram_words if in_logic else _power_of_two(max(extras, USUAL_EXTRAS))
        ),
        "CHAIN_WORDS": _whole(max(needs[Register.CHAIN_CAPACITY], 1), fabric.block_words),
        "DELAY_CLOCKS": _power_of_two(max(2 * needs[Register.DELAY_CAPACITY], 4096)),
        "RECORD_ENTRIES": fabric.block_words,
    }
    # Two whole frames let a serial link work too. A stream is content with much less.
    two_frames = _whole(needs[Register.RING_CAPACITY], fabric.block_words)
    rings = {LEAST_RING_WORDS << k for k in range(4)} | {two_frames}
    for ring in sorted(rings, reverse=True):
        sizes["RING_WORDS"] = ring
        wanted = LEAST_RING_WORDS <= ring <= MOST_RING_WORDS
        if wanted and block_rams(sizes, fabric) <= target.block_rams:
            return sizes
    raise InputError(
        f"This chip needs {block_rams(sizes, fabric)} block RAMs, and the {target.title} has "
        f"{target.block_rams}. Use repeats to shorten its {needs[Register.PROGRAM_CAPACITY]} "
        f"steps, or fewer than its {32 * needs[Register.CHAIN_CAPACITY]} bits of coefficients."
    )


def block_rams(sizes: Mapping[str, int], fabric: Fabric) -> int:
    """Bound the block RAMs, with the bridge's. Banks are rounded up, as Vivado does."""

    def blocks(words: int, least: int = 0) -> int:
        top = _power_of_two(words) // 2
        banks = (top, words - top) if top > 256 and 2 * (words - top) <= top else (words,)
        return sum(-(-max(_power_of_two(bank), least) // fabric.block_words) for bank in banks)

    in_blocks = sizes["EXTRA_STEPS"] > fabric.logic_ram_words
    return (
        fabric.bridge_blocks
        + WORDS_PER_STEP * blocks(sizes["PROGRAM_STEPS"], DUAL_PORT_WORDS)
        + WORDS_PER_EXTRA * blocks(sizes["EXTRA_STEPS"], DUAL_PORT_WORDS) * in_blocks
        + blocks(sizes["CHAIN_WORDS"], DUAL_PORT_WORDS)
        + blocks(sizes["CHAIN_WORDS"])
        + blocks(sizes["RING_WORDS"])
        + blocks(sizes["DELAY_CLOCKS"] // 8)
        + RECORD_WORDS * blocks(sizes["RECORD_ENTRIES"])
    )


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


def _whole(words: int, block_words: int) -> int:
    return -(-words // block_words) * block_words
