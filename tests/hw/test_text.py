import pytest

from sensorbench.hw.text import read_text


@pytest.mark.parametrize(
    ("text", "encoding", "warned"),
    [
        ("тест", "cp1251", True),
        ("żółw", "cp1250", True),
        ("暗電流", "shift_jis", True),
        ("5 µm at 25 °C", "cp1252", False),
        ("тест", "utf-8", False),
    ],
)
def test_text_is_right_or_warned_of_once(tmp_path, caplog, text, encoding, warned):
    (path := tmp_path / "a.txt").write_text(f"notes\n{text}", encoding)
    assert (read_text(path, 1) == f"notes\n{text}") != warned
    read_text(path, 1)
    assert ["line 2" in message for message in caplog.messages] == [True] * warned
