"""Whatever goes into a decoder or a parser, a right value or a clear refusal comes out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from sensorbench.core import InputError
from sensorbench.core.report.values import Limit
from sensorbench.core.sensors.catalog import chip_names, load_chip
from sensorbench.hw import registers
from sensorbench.hw.emulator.options import parse_options
from sensorbench.hw.families.timemode import pins as timemode
from sensorbench.hw.links import urls
from sensorbench.hw.program.codes import decoding, from_gray, gray_codes, lfsr_states

CONFIGURATIONS = {
    name: (chip := load_chip(name)).configure(chip.default_setup) for name in chip_names()
}
QUERIES = st.lists(
    st.builds(
        "{}={}".format,
        st.sampled_from(["seed", "swap", "droop", "base", "burst", "baud", "x"]),
        st.text("019,.-xe%", max_size=6),
    ),
    max_size=3,
).map("&".join)


@given(arrays(np.uint16, st.integers(1, 70)), arrays(bool, st.integers(1, 70)))
def test_samples_and_bits_come_back_from_their_words(samples, bits):
    assert np.array_equal(
        registers.unpack_samples(registers.pack_samples(samples), len(samples)), samples
    )
    assert np.array_equal(registers.unpack_bits(registers.pack_bits(bits), len(bits)), bits)


@given(st.integers(6, 12), st.integers(0, 62), st.integers(0, 15))
def test_counters_decode_whatever_is_on_the_unused_lines(bits, count, noise):
    for words in (gray_codes(bits), lfsr_states(bits, timemode.DEFAULT_TAPS[bits])):
        assert decoding(words, bits)[int(words[count]) | noise << 12] == count
    assert from_gray(gray_codes(bits) | noise << 12, bits)[count] == count


@pytest.mark.parametrize("name", CONFIGURATIONS)
@given(words=arrays(np.uint16, st.integers(1, 50)))
def test_any_words_decode_to_a_frame_within_its_range(name, words):
    configuration = CONFIGURATIONS[name]
    values = configuration.decode(np.resize(words, configuration.program.steps.reads.sum()))
    assert -255 * 128 * ("hdr" in name) <= values.min() <= values.max() <= configuration.saturation


def outcome(parse, *texts):
    try:
        return parse(*texts) is not None
    except InputError as error:
        return ". " in str(error)  # The cause, then the remedy.


@given(st.sampled_from(list(urls.EXAMPLES)), st.text("127.0:[]/@ é", max_size=10), QUERIES)
def test_any_url_is_parsed_or_refused(scheme, place, query):
    """A link opens nothing until it is used."""
    assert outcome(urls.make_link, scheme, place, query)
    assert outcome(parse_options, query)


@given(st.text("fpn_<>=0.5,e ", max_size=12))
def test_any_limit_is_parsed_or_refused(text):
    assert outcome(Limit.parse, text)
