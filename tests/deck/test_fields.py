"""A deck's field is the one that was meant, or the user is told."""

import json
import re

import numpy as np
import pytest

import qttnegf
from qttnegf.deck import deck_from_dict
from qttnegf.deck.advice import deck_warnings
from qttnegf.errors import InputError

TRAPEZOID = {"shape": "table", "times": [0, 1, 9, 10], "values": [0, 0.5, 0.5, 0]}
KICK = {"shape": "gaussian", "amplitude": 10, "frequency": 0, "center": 1, "width": 0.02}
BOX = {"shape": "box", "amplitude": 0.5, "frequency": 0, "center": 0, "width": 100}


def tables(*pulses, t_max=10.0, **model):
    return {
        "model": {"kind": "hubbard", "approximation": "gw", "size": [8], "beta": 5, "U": 0} | model,
        "pulse": [{"polarization": [1]} | pulse for pulse in pulses],
        "solver": {"t_max": t_max},
    }


def warnings(*pulses, **keys):
    return list(deck_warnings(deck_from_dict(tables(*pulses, **keys))))


def table(times, values):
    return {"shape": "table", "times": times, "values": values}


def wave(times):
    return np.exp(-((times - 3) ** 2)) * np.sin(3 * (times - 3))


def free_current(potential):
    """j of the free chain of `tables`, whose occupations stay where they are."""
    k = 2 * np.pi * np.arange(8) / 8
    occupations = 1 / (1 + np.exp(-10 * np.cos(k)))
    return 2 * np.mean(occupations * 2 * np.sin(k - potential))


@pytest.mark.slow
@pytest.mark.parametrize(
    "pulse, area",
    [
        (TRAPEZOID | {"interpolation": "linear"}, 2.25),
        (table([0, 2, 2.01, 10], [0, 0, 0.5, 0.5]) | {"interpolation": "linear"}, 1.4975),
        (KICK | {"phase": np.pi / 2}, 0.2 * np.pi**0.5),
    ],
)
def test_current_follows_the_area_of_the_field(tmp_path, pulse, area):
    assert not warnings(pulse)
    run = qttnegf.run(deck_from_dict(tables(pulse, t_max=5.0)), tmp_path / "run", quiet=True)
    assert run.observables([5.0])["j_x"] == pytest.approx([free_current(-area)], abs=1e-4)


def test_two_pulses_a_quarter_turn_apart_are_circular():
    x = BOX | {"frequency": 2, "polarization": [1, 0]}
    y = x | {"phase": -np.pi / 2, "polarization": [0, 1]}
    times = np.linspace(0, 3, 7)
    field = deck_from_dict(tables(x, y, size=[4, 4])).problem().field.electric(times)
    assert field @ [1, 1j] == pytest.approx(0.5 * np.exp(2j * times))


def test_only_the_corners_of_a_long_table_are_kinks():
    times = np.linspace(0, 10, 1001)
    for values, kinks in [(wave(times), []), (np.interp(times, [1, 2], [0, 1]), [1, 2])]:
        deck = deck_from_dict(tables(table(times, values) | {"interpolation": "linear"}))
        assert deck.pulse[0].build().kinks == pytest.approx([0, *kinks, 10])


@pytest.mark.parametrize(
    "pulse, place",
    [
        (TRAPEZOID, "E = 1.39 at t = 5,"),
        (table([0, 2, 2.01, 10], [0, 0, 0.5, 0.5]), "E = 327 at t = 7.056"),
        (table([*np.arange(61) / 10, 40], [*wave(np.arange(61) / 10), 0]), r"and E\(40\) = 0"),
    ],
)
def test_gross_swing_is_refused_unless_the_spline_is_named(pulse, place):
    with pytest.raises(InputError, match=f'{place}.*interpolation = "linear"'):
        warnings(pulse, t_max=40.0)
    (warning,) = warnings(pulse | {"interpolation": "spline"}, t_max=40.0)
    assert "swings" in warning


def test_mild_swing_is_warned_of_where_it_acts():
    pulse = table([0, 1, 3, 4], [0, 0.6, 0.6, 0])
    (warning,) = warnings(pulse)
    assert "E = 0.8 at t = 2," in warning and 'interpolation = "linear"' in warning
    assert not warnings(pulse, t_max=1.0)


def test_run_from_before_the_key_opens_in_spite_of_its_swing(tmp_path):
    deck = deck_from_dict(tables(TRAPEZOID | {"interpolation": "spline"}, t_max=4.0))
    with pytest.warns(UserWarning, match="swings"):
        qttnegf.run(deck, tmp_path / "run", quiet=True)
    manifest = json.loads((tmp_path / "run" / "run.json").read_text())
    del manifest["checkpoints"][0]["deck"]["pulse"][0]["interpolation"]
    (tmp_path / "run" / "run.json").write_text(json.dumps(manifest))
    assert qttnegf.open_run(tmp_path / "run").deck == deck
    assert qttnegf.run(deck, tmp_path / "run", quiet=True).status == "finished"


@pytest.mark.parametrize("step", [0.01, 0.1, 0.3, 0.45])
@pytest.mark.parametrize("offset", [0.0, 0.2, 0.5])
def test_smooth_even_table_gives_no_warning(step, offset):
    times = np.arange(offset * step, 8, step)
    assert not warnings(table(times, wave(times)))
    assert not warnings(table(times, np.sin(3 * times)))


@pytest.mark.parametrize(
    "pulse, words",
    [
        (KICK, "is zero at all times.*set phase = 1.5708"),
        (KICK | {"phase": 3.14159}, "is zero at all times"),
        (KICK | {"frequency": 1}, "reaches only 0.0086 of its amplitude"),
        (KICK | {"amplitude": 0}, "amplitude is zero"),
        (BOX | {"phase": 1.5708}, "is zero at all times.*set phase = 0"),
        (BOX | {"width": 1e-3, "center": 5, "polarization": [0]}, "polarization is zero"),
        (table([0, 1], [0, 0]), "all its samples are zero"),
        (table([-2, -1], [1, 1]), "ends before t = 0"),
        (table([0, 20, 21], [0, 0, 1]) | {"interpolation": "linear"}, "vanishes from t = 0 to"),
        (KICK | {"center": 0, "width": 1, "phase": 1.5708}, "cut off"),
        (BOX | {"frequency": 1}, "cut off"),
    ],
)
def test_warning_of_a_pulse_that_does_not_act_as_written(pulse, words):
    (warning,) = warnings(pulse)
    assert re.search(words, warning)


@pytest.mark.parametrize(
    "pulse", [table([0, 100], [0.5, 0.5]), table([-5, 5], [-1, -1]), BOX, BOX | {"center": 50}]
)
def test_constant_field_gives_no_warning(pulse):
    assert not warnings(pulse)


@pytest.mark.slow
def test_warning_of_a_flat_axis(shell):
    assert not warnings(size=[1], hopping=0)
    assert "shifts the band by -2.8;" in warnings(size=[8, 1, 1], hopping=0.5, next_hopping=0.2)[0]
    for command in ("check", "run"):
        said = shell(command, "deck.toml", "--set=model.size=[4, 1]", "--set=solver.t_max=0.1")
        assert "shifts the band by -2; for the lattice without it, write size = [4]" in said.stderr
