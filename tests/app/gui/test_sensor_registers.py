"""The sensor's registers, in the window and on the command line."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLineEdit

from sensorbench.core.sensors.catalog import write_template


def small_sensor(tmp_path):
    write_template(path := tmp_path / "own.toml", "mt9v034")
    path.write_text(path.read_text().replace("= 480", "= 8").replace("= 752", "= 16"))
    return path


def listed(table):
    items = map(table.topLevelItem, range(table.topLevelItemCount()))
    return [[item.text(k) for k in range(4)] for item in items if not item.isHidden()]


def test_the_panel(open_window, until, qtbot, answers, tmp_path):
    window = open_window(chip=small_sensor(tmp_path))
    window.show_dock("Sensor registers")
    panel, errors = window.sensor_registers, []
    table = panel.table
    window.session.failed.connect(errors.append)

    def type_into(name, column, text):
        (item,) = table.findItems(name, Qt.MatchFlag.MatchExactly)
        table.editItem(item, column)
        editor = table.indexWidget(table.indexFromItem(item, column))
        (editor if isinstance(editor, QLineEdit) else editor.lineEdit()).selectAll()
        qtbot.keyClicks(editor, text)
        qtbot.keyClick(editor, Qt.Key.Key_Return)

    panel.search.setText("VERSION")
    until(lambda: listed(table) == [["chip_version", "4900", "0x1324", "0x1324"]])
    panel.search.clear()
    type_into("gain", 1, "40")
    panel.changed_only.click()
    until(lambda: listed(table) == [["gain", "40", "0x28", "0x28"]])
    panel.by_register.click()
    type_into("0x35", 2, "7f")
    until(lambda: errors == ["gain cannot be 127. Give a whole number from 16 to 64."])
    type_into("0x35", 2, "0x30")
    until(lambda: listed(table) == [["0x35", "gain", "0x0030", "0x0030"]])
    window.session.do(lambda live_session: live_session.edits.undo())
    until(lambda: listed(table) == [["0x35", "gain", "0x0028", "0x0028"]])

    window.session.do(lambda live_session: live_session.bench.emulator.bus._die.let_go())
    panel.read.click()
    until(lambda: ["0x35", "gain", "0x0028", "0x0000"] in listed(table) and panel.write.isEnabled())
    panel.write.click()
    until(lambda: listed(table) == [["0x35", "gain", "0x0028", "0x0028"]] and table.isEnabled())

    answers.path = tmp_path / "more.csv"
    answers.path.write_text("name,address,default\nblack_level,0x48,7\n")
    panel.importing.click()
    until(lambda: window.sensor_registers is not panel)
    until(lambda: listed(window.sensor_registers.table)[-2][::3] == ["black_level", "0x0007"])


def test_the_commands(cli, tmp_path):
    chip = f"--chip {small_sensor(tmp_path)}"
    found = cli(f"registers {chip} --set gain=0x20 --json").json
    assert (found["fields"]["gain"], found["differing"]) == (
        {"text": "32", "asked": 32, "read": 32},
        [],
    )
    phases = cli(f"timing {chip} --registers --set gain=33 --json").json["phases"]
    assert "i2c 0x35 = 0x0021" in [phase["name"] for phase in phases]
    assert cli(f"timing {chip} --power-on --json").json["frame_s"] == 30 / 25e6
    ran = cli(f"registers {chip} --device emu://?identity=7")
    assert (ran.status, "reads 0x0007 for 0x1324" in ran.err) == (1, True)
