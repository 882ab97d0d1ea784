"""`qttnegf analyze` on real runs."""

import csv
import io
import json
import shutil

import numpy as np
import pytest
from click.testing import CliRunner
from closed_forms import HOLSTEIN, tables

import qttnegf
from qttnegf.cli.analyze import analyze

QUENCH = {"shape": "quench", "initial": 0.0, "final": 0.5}
PULSE = {"shape": "gaussian", "amplitude": 1.0, "frequency": 3.0, "center": 2.0, "width": 0.5}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder, solver = tmp_path_factory.mktemp("runs"), {"tolerance": 1e-4}
    pulse = PULSE | {"polarization": [1.0, 0.0]}
    decks = {
        "hubbard": tables(t_max=4.0, size=[4, 3], U=QUENCH, pulse=pulse, solver=solver),
        "holstein": tables(HOLSTEIN, t_max=4.0, size=[4], g=QUENCH, solver=solver),
    }
    for name, deck in decks.items():
        qttnegf.run(qttnegf.deck_from_dict(deck), folder / name, quiet=True)
    return folder


@pytest.fixture
def call(runs, monkeypatch):
    """Call `analyze` in this process, in the folder of the runs."""
    monkeypatch.chdir(runs)
    return lambda line: CliRunner().invoke(analyze, line.split(), catch_exceptions=False)


def read(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "header", "count"),
    [
        (
            "observables hubbard --step 1",
            "t,density,e_kin,e_int,e_total,double_occupation,j_x,j_y,"
            "field_x,field_y,potential_x,potential_y",
            5,
        ),
        (
            "observables --step 3 holstein",
            "t,density,e_kin,e_int,e_total,x_squared,e_phonon,j_x,displacement",
            2,
        ),
        ("occupations hubbard --step 2", "t,kx,ky,n", 36),
        ("green hubbard --k 3,2 --step 2", "t,tp,retarded_re,retarded_im,lesser_re,lesser_im", 6),
        ("spectrum hubbard --time 2 --probe 0.5 --omega -1:1:0.5", "t,omega,spectral,occupied", 5),
        (
            "boson-spectrum holstein --time 2 --omega 0:1:1 --path G-X",
            "t,place,kx,omega,retarded_re,retarded_im,lesser_im,spectral",
            6,
        ),
        ("phonon holstein --time 2 --time 2.1", "t,frequency,n,temperature", 2),
        ("phonon-modes holstein --step 2", "t,kx,branch,mode,bare,frequency,n,temperature", 12),
        ("health hubbard", "check,value,allowed,holds,note", 4),
        ("compare hubbard holstein", "observable,largest_difference,t", 7),
        (
            "self-energy hubbard --k 1,2 --step 4",
            "t,tp,retarded_re,retarded_im,lesser_re,lesser_im",
            3,
        ),
        (
            "self-energy-spectrum holstein --omega -1:1:1 --time 2",
            "t,omega,retarded_re,retarded_im,lesser_im,spectral,Z,scattering_rate",
            3,
        ),
        ("occupations holstein --bands --step 4 --path G-0.25", "t,kx,band,energy,n", 4),
        (
            "spectrum holstein --time 1:3:0.25 --minus 1 --probe 0.2 --omega 0:1:1 --momentum X",
            "t,omega,spectral,occupied",
            18,
        ),
    ],
)
def test_a_command_prints_its_table_and_draws_it(call, tmp_path, line, header, count):
    done = call(f"{line} --plot {tmp_path / 'figure.svg'}")
    assert (done.exit_code, done.stdout.partition("\n")[0]) == (0, header)
    assert len(read(done.stdout)) == count
    # These runs end within one period of the phonon, so its frequency must come with a warning.
    assert done.stderr.count("Warning") == done.stderr.count("too short") == ("phonon " in line)
    assert "<svg" in (tmp_path / "figure.svg").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "extension"), [("hubbard", "png"), ("holstein", "pdf")])
def test_the_standard_analysis_writes_tables_figures_and_a_verdict(call, runs, name, extension):
    done = call(f"--format {extension} {name}")
    assert "verdict: healthy" in done.stdout and "Warning" not in done.stderr
    assert ("phonon frequency" in done.stdout) == (name == "holstein")
    for figure in ("dynamics", "spectra", "health"):
        assert (
            extension.upper().encode() in (runs / name / f"{figure}.{extension}").read_bytes()[:8]
        )
    assert (runs / name / "observables.csv").read_text() == call(f"observables {name}").stdout
    assert (runs / name / "bonds.csv").read_text() == call(f"bonds {name}").stdout
    assert (runs / name / "convergence.csv").read_text() == call(f"convergence {name}").stdout


def test_python_gives_the_numbers_of_the_tables(call):
    run = qttnegf.open_run("hubbard")
    row = read(call("boson hubbard --k 3,2 --step 2").stdout)[4]
    retarded, lesser = run.boson([0, 2, 4], [0, 2, 4], k=(3, 2))
    assert retarded[2, 1].real == pytest.approx(float(row["retarded_re"]), abs=1e-10)
    assert lesser[2, 1].imag == pytest.approx(float(row["lesser_im"]), abs=1e-10)
    assert retarded[0, 1] == 0
    equal_time = run.green(3.3, 3.3, k=(3, 2))[1].imag.item()
    assert run.occupations([3.3])[0, 3, 2] == pytest.approx(equal_time, abs=1e-4)


def test_a_probe_off_the_end_warns(call):
    done = call("spectrum hubbard --time 3.5 --probe 0.5")
    assert done.exit_code == 0 and "Warning: the probe" in done.stderr
    assert np.isfinite([float(row["spectral"]) for row in read(done.stdout)]).all()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("green hubbard --k 4,0", "0 to 3, 0 to 2"),
        ("green hubbard --k pi,0", "whole index"),
        ("spectrum hubbard --time 5", "from 0 to 4"),
        ("spectrum hubbard --omega 1:0:0.1", "MIN:MAX:STEP"),
        ("spectrum hubbard --k 0,0 --path G-X", "not both"),
        ("spectrum hubbard --momentum 0.5", "one number per axis"),
        ("spectrum hubbard --time 3:1:1", "MIN:MAX:STEP"),
        ("spectrum hubbard --time 2fs", "units are not known"),
        ("observables hubbard --step 0", "positive"),
        ("observables hubbard --plot figure.gif", "png"),
        ("phonon hubbard", "no phonons"),
        (".", "not a run.*holstein, hubbard"),
    ],
)
def test_bad_input_says_what_is_available(call, line, message):
    with pytest.raises(qttnegf.InputError, match=message):
        call(line)


def test_a_misspelled_command_is_named(call):
    done = call("observabels hubbard")
    assert done.exit_code == 2 and "No such command 'observabels'" in done.stderr


@pytest.mark.slow
def test_a_run_that_did_not_converge_says_so_in_the_exit_status(runs, shell):
    shutil.copytree(runs / "holstein", shell.output)
    manifest = shell.output / "run.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"status": "not converged"}))
    done = shell("analyze", "health", "deck.run", status=3)
    assert "UNRELIABLE" in done.stderr and read(done.stdout)


@pytest.mark.slow
def test_a_sweep_gives_one_table_and_lists_what_is_missing(shell):
    shell.deck.write_text(shell.deck.read_text() + '[sweep]\n"model.U.final" = [0.5, 1.0, 1.5]\n')
    for index in (0, 2):
        shell("run", "deck.toml", "--index", index, "--set", "solver.t_max=1")
    done = shell("analyze", "deck.run")
    assert "point 1 (model.U.final = 1.0) is missing" in done.stdout
    assert (shell.output / "sweep.png").exists()
    last = {row["model.U.final"]: row for row in read((shell.output / "sweep.csv").read_text())}
    alone = qttnegf.open_run(shell.output / "point-0002").observables([1.0])
    assert list(last) == ["0.5", "1.5"]
    assert float(last["1.5"]["e_int"]) == pytest.approx(alone["e_int"][0], abs=1e-10)
    done = shell("analyze", "green", "deck.run", "--k", 1, "--step", 1)
    assert [row["point"] for row in read(done.stdout)] == ["0"] * 3 + ["2"] * 3
    assert "missing" in done.stderr


@pytest.mark.slow
def test_a_sweep_lists_a_point_that_failed(shell):
    shell.deck.write_text(shell.deck.read_text() + '[sweep]\n"model.U" = [-60.0, 1.0]\n')
    settings = ["model.size=[8]", "model.beta=50", "solver.t_max=1"]
    shell("run", "deck.toml", *(f"--set={setting}" for setting in settings), status=3)
    summary = shell("analyze", "deck.run").stdout
    assert "1 of 2 points are in the table" in summary
    assert "point 0 (model.U = -60.0) is not converged" in summary and "RPA pole" in summary
