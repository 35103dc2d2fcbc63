"""Register tables as people keep them."""

import tomllib

import pytest

from sensorbench.core import Bench, InputError
from sensorbench.core.sensors.register_import import import_registers

SHEET = """Register map, rev. B;;;;;;
Addr (hex);Register;Field name;Bits;Reset;R/W;Values;Description
;Analogue;;;;;;
10;CTRL;;;0x0A51;RW;;
;;EN[0];[0];;RW;;"Switches it on;
or ""off"" again"
;;Clamp mode;02:01:00;2'b10;RW;00: off, 01: weak, 10: strong;
;;Reserved;7-4;;;;
;;reserved;15:12;0;;;
1A;STATUS;EN;3;;RO;;
1B;;2nd gain;;1Fh;WO;0=1, 1=2;
;;;;;;;
Reserved bits keep their values.;;;;;;;
"""


def test_a_data_sheets_table(example, tmp_path):
    chip, table = example("mt9v034", "rows = 480", "rows = 8"), tmp_path / "map.csv"
    before = chip.read_text()
    table.write_text(SHEET, encoding="utf-16")
    added = import_registers(table, str(chip)).added
    fields = tomllib.loads(chip.read_text())["fields"]
    assert {name: fields[name] for name in added} == {
        "en": {"address": 16, "bits": 0, "default": 1, "help": 'Switches it on; or "off" again'},
        "clamp_mode": {"address": 16, "bits": "2 to 1", "default": 2}
        | {"choices": {"off": 0, "weak": 1, "strong": 2}},
        "reserved_8": {"address": 16, "bits": "7 to 4", "default": 5},
        "status_en": {"address": 26, "bits": 3, "access": "read"},
        "r2nd_gain": {"address": 27, "default": 31, "access": "write", "help": "0=1, 1=2"},
    }
    assert set(before.splitlines()) < set(chip.read_text().splitlines())
    assert import_registers(table, str(chip)) == ([], added)
    with Bench.open(chip) as bench:
        assert bench.read_fields()["clamp_mode"] == 2


def test_biases_and_a_mistake(example, tmp_path):
    chip, table = example("ports"), tmp_path / "biases.csv"
    before, head = chip.read_text(), "name,address,lsb,width,default,min,max,step,unit\n"
    table.write_text(f"{head}vcas,0x20,2,6,0.8,0.2,1.2,0.025,V\nvb,0x21,0,8,1.3,0,1.2,0.01,V\n")
    with pytest.raises(
        InputError, match=r"biases.csv, line 3: fields.vb.default is 1.3 V, outside"
    ):
        import_registers(table, str(chip), "spi")
    assert chip.read_text() == before
    table.write_text(table.read_text().replace("1.3", "1"))
    import_registers(table, str(chip), "spi")
    with Bench.open(chip) as bench:
        assert bench.configuration.contents.registers["spi", 0x20] == 32 << 2
