"""A deck beyond the limits gets one short message, and one within them gets read."""

import numpy as np
import pytest
from click.testing import CliRunner

from qttnegf.cli.check import check
from qttnegf.deck import deck_from_dict, load_deck, pulse_table
from qttnegf.errors import InputError
from qttnegf.system import pulses

DECK = """\
model = { kind = "hubbard", approximation = "gw", size = [4], beta = 5, U = 1 }
[solver]
t_max = 1e5
"""
PULSE = """\
[[pulse]]
shape = "gaussian"
amplitude = 1
frequency = {frequency}
center = 5e4
width = {width}
polarization = [1]
"""
SHAKE = '{ shape = "pulse", base = 1, amplitude = 1, frequency = 1e4, center = 5e4, width = 1e4 }'
BEYOND = {
    "deep lists": ("x = " + "[" * 5000 + "]" * 5000, "nested more than 32 deep"),
    "lists that TOML still reads": ("x = " + "[" * 200 + "]" * 200, "nested more than 32 deep"),
    "deep tables": ("x = " + "{a=" * 5000 + "1" + "}" * 5000, "nested more than 32 deep"),
    "a dotted key": ("a." * 3000 + "a = 1", "nested more than 32 deep"),
    "a dotted heading": ("[" + '"a".' * 3000 + "a]", "nested more than 32 deep"),
    "a long key": ("a" * 60_000 + " = 1", "60,000 characters; the limit is 200"),
    "a long number": ("tolerance = " + "1" * 5000, "more than 300 digits"),
    "a long hexadecimal number": ("tolerance = 0x" + "f" * 5000, "more than 300 digits"),
    "many pulses": (PULSE.format(frequency=1, width=1) * 3000, "3,000 pulses; the limit is 1,000"),
    "an endless pulse": (PULSE.format(frequency=1e4, width=1e4), r"pulse: .* 1e\+09 radians"),
    "narrow panels": ("causal.max_width = 1e-300", "max_width = 1e-300: give at least 0.01"),
}


@pytest.mark.parametrize("text, message", BEYOND.values(), ids=BEYOND)
def test_a_deck_beyond_a_limit_is_refused_in_a_short_message(tmp_path, text, message):
    (path := tmp_path / "deck.toml").write_text(DECK + text)
    with pytest.raises(InputError, match=message) as refusal:
        load_deck(path)
    assert len(str(refusal.value).replace(str(path), "")) < 200


@pytest.mark.parametrize(
    "setting, message",
    [
        ("model.U=" + "[" * 5000 + "]" * 5000, "nested more than 32 deep"),
        ("model.U=" + "1" * 5000, "more than 300 digits"),
        ("pulse." + "1" * 5000 + ".width=1", "the limit is 200"),
        ("a." * 60 + "a=1", "nested more than 32 deep"),
        ("model.hopping=" + SHAKE, "model.hopping: .* radians"),
    ],
    ids=range(5),
)
def test_overrides_have_the_same_limits(tmp_path, setting, message):
    (path := tmp_path / "deck.toml").write_text(DECK)
    with pytest.raises(InputError, match=message):
        load_deck(path, [setting])


def test_tables_that_hold_themselves_are_refused():
    tables = {}
    tables["model"] = tables
    with pytest.raises(InputError, match="nested more than 32 deep"):
        deck_from_dict(tables)


@pytest.mark.parametrize("gap", [20, 0.01])
def test_the_work_of_checking_grows_as_the_number_of_pulses(tmp_path, monkeypatch, gap):
    train = (
        PULSE.format(frequency=2, width=1).replace("5e4", str(gap * n + 9)) for n in range(100)
    )
    (path := tmp_path / "deck.toml").write_text(DECK.replace("1e5", "2000") + "".join(train))
    calls, profile = [], pulses.GaussianPulse.__call__
    monkeypatch.setattr(pulses.GaussianPulse, "__call__", lambda *x: calls.append(1) or profile(*x))
    assert "and 92 more" in CliRunner().invoke(check, [str(path)]).stdout
    assert len(calls) < 20 * 100


@pytest.mark.parametrize(
    "row", ["{},{}", "  {}   {} ! Fortran", '"{}","{}"', "{};{};", "{}\t{}", "{} | {}", "{}, {}"]
)
def test_the_rows_of_a_long_table_are_read_in_bulk(tmp_path, monkeypatch, row):
    samples = np.column_stack([np.arange(5000) / 7, np.sin(np.arange(5000))])
    text = "\n".join(row.format(*(f"{x:.17e}" for x in pair)) for pair in samples)
    text = text.replace(".", ",") if ";" in row else text
    text = text.replace("e", "D") if "!" in row else text
    (path := tmp_path / "field.csv").write_text("a title\n" + text)
    calls, number = [], pulse_table._number
    monkeypatch.setattr(pulse_table, "_number", lambda cell: calls.append(1) or number(cell))
    assert np.array_equal(np.transpose(pulse_table.read_pulse_table(path)), samples)
    assert not calls


@pytest.mark.parametrize("place", [4095, 4096, 4999])
def test_a_wrong_row_in_a_long_table_is_found_by_its_line(tmp_path, place):
    rows = [f"{n - (n == place)},0" for n in range(5000)]
    (path := tmp_path / "field.csv").write_text("\n".join(rows))
    with pytest.raises(InputError, match=f"line {place + 1}: .*t must increase"):
        pulse_table.read_pulse_table(path)
