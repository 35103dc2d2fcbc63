"""Where the tests find their files."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
FORMATS = ROOT / "tests" / "formats"
BASLER = ROOT.parent / "shared" / "data" / "basler-ccd-crop" / "EMVA1288_Data.txt"
