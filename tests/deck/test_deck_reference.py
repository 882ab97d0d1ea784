import runpy
from pathlib import Path


def test_reference_equals_the_schema():
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "deck_reference.py"))
    page = script["PAGE"].read_text(encoding="utf-8")
    assert script["refreshed"](page) == page, "run `python scripts/deck_reference.py`"
    assert script["refreshed"](page.replace("| `beta` |", "| `bta` |")) == page
