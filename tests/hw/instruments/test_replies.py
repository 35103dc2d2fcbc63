"""Replies as instruments give them."""

import time
from contextlib import closing

import pytest
from mock_instruments import Meter

from sensorbench.core import CheckError
from sensorbench.hw.instruments.addresses import address
from sensorbench.hw.instruments.scpi import ScpiMeter, ScpiMeterSettings
from sensorbench.hw.instruments.visa import VisaSession


@pytest.fixture(scope="module")
def mock():
    with closing(Meter()) as meter:
        meter.answers["FORM:ELEM?"] = "CURR"
        yield meter


@pytest.fixture
def meter(mock):
    made = []

    def maker(full_scale_reading=1.0, **keys):
        keys = {"resource": mock.resource, "visa_library": "@py", "read": "READ?"} | keys
        settings = ScpiMeterSettings(full_scale_reading=full_scale_reading, **keys)
        made.append(session := VisaSession("meter", settings))
        session.begin(maker)
        return ScpiMeter(settings, session), session

    yield maker
    for session in made:
        for user in list(session._users):
            session.leave(user)


@pytest.mark.parametrize(
    ("query", "reply"),
    [
        *[
            ("MEAS:CURR?", reply)
            for reply in (
                *("+4.000000E-03", ".004", "4.00mA", "4.00 MA", "4000 uA", "4000µA", "0.004ADC"),
                *("0,004", "4,000E-03", "4,00 mA", '"0.004"', "0.004,0", "0.004,OK", "4m"),
                *(":MEASURE:CURRENT 4.0E-3", "MEAS:CURR? 0.004", "CURR=4mA", "NDCA+4.0E-03"),
                *("1.8V,0.004A", "1,8V;0,004A", "+4.0E-03A,+1.2E+02,+0.0E+00"),
                "+1.8E+00,+4.0E-03,+9.91E+37,+1.2E+03,+2.1E+04",
                "+1,8E+00,+4,0E-03,+9,91E+37,+1,2E+03,+2,1E+04",
            )
        ],
        ("I1?", "I1 0.0040"),
        ("I1O?", "0.0040A"),
    ],
)
def test_four_milliamperes(meter, mock, query, reply):
    mock.answers[query] = reply
    assert meter()[1].read(query, "A").number == pytest.approx(0.004)


@pytest.mark.parametrize(
    "reply",
    [
        *("", "OVLD", "ERROR 113", "9.9E37", "nan", "1.8V", "V1 1.8", "I2 0.004", "4 furlongs"),
        *('0,"No error"', "-113,Undefined header", "1,234.5", "1,800,0,004", "1.8,0.004"),
        *("1.2.3", "4e", "0x10", "1.0E-", "ODCA+4.0E-03", "ACME,PSU,0,1"),
    ],
)
def test_what_cannot_be_read_is_no_number(meter, mock, reply):
    mock.answers["I1?"] = reply
    with pytest.raises(CheckError, match="answers 'I1\\?' with"):
        meter()[1].read("I1?", "A")


@pytest.mark.parametrize(
    ("keys", "replies"),
    [
        ({"full_scale_reading": 0.002}, ["200.0 uA", "1.0000 mA"]),
        ({"full_scale_reading": 2, "unit": "mA"}, ["200.0 uA", "1e-3 A"]),
        ({"full_scale_reading": 2}, ["200.0 uA", "1.0000 mA"]),
        ({"full_scale_reading": 10}, ["1.0 mW", "5.0 mW"]),  # As a released file has it.
        ({"full_scale_reading": 4}, ["400 mV", "2,0 V"]),
        ({"full_scale_reading": 2400}, ["240 lx", "1.2 klx"]),
        ({"full_scale_reading": 100, "field": 2}, ["3,10", "4,50"]),
    ],
)
def test_a_meter_may_change_its_range(meter, mock, keys, replies):
    made, _ = meter(**keys)
    lights = [mock.answers.update({"READ?": reply}) or made.read() for reply in replies]
    assert lights == pytest.approx([0.1, 0.5])


@pytest.mark.parametrize("keys", [{}, {"identify": ""}])
def test_a_late_reply_is_not_taken_for_the_next(meter, mock, keys, monkeypatch):
    _, session = meter(**keys)
    session.settings.timeout_s = session._resource.timeout = 200
    session.has_queue = False
    mock.answers |= {"SLOW?": "1", "NEXT?": "2"}
    monkeypatch.setattr(mock, "after_command", lambda text: time.sleep(0.25 * (text == "SLOW?")))
    assert session.try_ask("SLOW?") == ""
    session._resource.timeout = 1000
    assert session.read("NEXT?").number == 2


def test_each_instrument_has_one_address():
    groups = [
        ["TCPIP::127.0.0.1::INSTR", "tcpip0::localhost::inst0", "TCPIP::127.0.0.1::5025::SOCKET"],
        ["TCPIP::127.0.0.1::4001::SOCKET"],
        ["TCPIP::127.0.0.1::gpib0,5::INSTR"],
        ["GPIB::5", "GPIB0::05::INSTR"],
        ["GPIB1::5::INSTR"],
        ["USB::0x1313::0x8078::P01::INSTR", "USB0::4883::32888::P01::0::INSTR"],
        ["ASRL3::INSTR", "COM3", "ASRLCOM3::INSTR"],
        ["ASRL/dev/ttyUSB0::INSTR", "/dev/../dev/ttyUSB0"],
    ]
    found = [set(map(address, group)) for group in groups]
    assert all(len(each) == 1 for each in found)
    assert len(set.union(*found)) == len(groups)
