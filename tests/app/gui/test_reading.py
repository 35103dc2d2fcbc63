import numpy as np
import pytest
from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.widgets.reading import ChoiceDialog
from sensorbench.core.io.clips import NO_OPTIONS, ChoiceError, open_clip

FRAME = np.arange(48, dtype=np.uint16).reshape(6, 8)


@pytest.mark.parametrize(
    ("name", "choice", "numbers"),
    [("a.npz", "flat", {}), ("a.raw", "16be", {"columns": 8, "rows": 6, "raw_offset": 3})],
)
def test_the_answer_opens_the_file(qtbot, tmp_path, name, choice, numbers):
    np.savez(tmp_path / "a.npz", dark=FRAME * 0, flat=FRAME)
    (tmp_path / "a.raw").write_bytes(b"abc" + FRAME.astype(">u2").tobytes())
    with pytest.raises(ChoiceError) as caught:
        open_clip(tmp_path / name)
    qtbot.addWidget(parent := QWidget())
    dialog = ChoiceDialog(parent, caught.value, NO_OPTIONS)
    dialog.choice.setCurrentIndex(dialog.choice.findData(choice))
    for key, value in numbers.items():
        dialog.numbers[key].setValue(value)
    with open_clip(tmp_path / name, dialog.options()) as clip:
        assert np.array_equal(clip.frame(0), FRAME)
