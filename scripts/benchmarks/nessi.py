"""Run the user's own builds of NESSi's examples, and convert their output to our conventions.

The physics is read from our decks. The numerical settings are the cheapest that were found to keep
the error below 1e-4 on those decks. The examples always integrate at NESSi's highest order, 5, and
those without MPI diverge with fewer than two corrections a step.
"""

import tempfile
from pathlib import Path

import h5py
import numpy as np

from benchmarks.measure import Measured, measure
from benchmarks.peer_input import write_input

_START = {"MatsMaxIter": 200, "BootstrapMaxIter": 50}
PULSE = {
    "h": 0.04,
    "Ntau": 110,
    "CorrectorSteps": 2,
    "MatsMaxErr": 1e-4,
    "BootstrapMaxErr": 1e-3,
    "TimeMaxErr": 1e-3,
}
_ITERATIONS = {"CorrectorSteps": 2, "MatsMaxErr": 1e-6, "BootstrapMaxErr": 1e-6}
CLUSTER = {"h": 0.0675, "Ntau": 120, **_ITERATIONS}
HOLSTEIN = {"h": 0.09, "Ntau": 50, **_ITERATIONS}


def run_pulse(launch: list[str], program: Path, deck: dict, numerics: dict) -> Measured:
    """gw.x, for a half-filled chain in a Gaussian pulse."""
    model, pulse = deck["model"], deck["pulse"]
    steps, interaction = round(deck["solver"]["t_max"] / numerics["h"]), model["U"]
    times = numerics["h"] * np.arange(steps + 1)
    delay = times - pulse["center"]
    envelope = pulse["amplitude"] * np.exp(-((delay / pulse["width"]) ** 2))
    parameters = {
        "Nk": model["size"][0],
        "HoppingT": model.get("hopping", 1.0),
        "HubbardU": interaction,
        "V": 0,
        "MuChem": interaction / 2,
        "beta": model["beta"],
        "Nt": steps,
        "SaveGreen": 0,
        "SaveMomentum": 0,
        "Epulse": "--field.txt",
    }
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "out").mkdir()
        np.savetxt(
            folder / "field.txt", np.append(0, envelope * np.sin(pulse["frequency"] * delay))
        )
        source = write_input(folder, parameters | _START | numerics)
        measured = measure([*launch, program.resolve(), source.name], folder)
        with h5py.File(folder / "out" / "data_gw.h5") as file:  # its energies are per spin
            kinetic, potential = (
                2 * file[f"obs/{n}/data"][1:, 0, 0].real for n in ("Ekin", "Epot")
            )
    potential -= interaction / 2  # the Hartree energy of U n↑ n↓
    measured.table = {"t": times, "e_kin": kinetic, "e_int": potential}
    return measured


def run_cluster(program: Path, deck: dict, numerics: dict) -> Measured:
    """hubbard_chain_gw.x, for a half-filled open chain whose first site is quenched."""
    model, crystal = deck["model"], deck["crystal"]
    sites, steps = len(crystal["orbitals"]), round(deck["solver"]["t_max"] / numerics["h"])
    parameters = {
        "Nsites": sites,
        "HoppingT": -crystal["hoppings"][0]["amplitude"],
        "HubbardU": model["U"],
        "MuChem": 0,  # The example adds U/2 itself.
        "beta": model["beta"],
        "RampSite": 1,
        "RampW0": crystal["orbitals"][0]["energy"]["final"],
        "Nt": steps,
    }
    with tempfile.TemporaryDirectory() as scratch:
        measured = _run(program, Path(scratch), parameters | numerics)
        occupations = _read(Path(scratch, "out_occupation.dat"), measured)[1:]
        _, kinetic, potential, _ = _read(Path(scratch, "out_energy.dat"), measured)
    # Its energies are those of one spin on all sites, and its interaction is U n↑ n↓.
    measured.table = {
        "t": numerics["h"] * np.arange(steps + 1),
        "e_kin": 2 * kinetic / sites,
        "e_int": 2 * potential / sites - model["U"] * (occupations.mean(axis=0) - 1 / 4),
        **{f"n_{site}": occupation for site, occupation in enumerate(occupations)},
    }
    return measured


def run_holstein(program: Path, deck: dict, numerics: dict) -> Measured:
    """Holstein_bethe_Migdal.x, for a quench of g at half filling.

    The example couples X to n, where we couple it to n − 1. Its mean displacement then jumps into
    motion, which its start integrates at low order. That is a uniform potential and changes none of
    these columns, but it halves the usable step. To be fair to NESSi, subtract 1 from `rho_M`
    in the three places where Holstein_bethe_Migdal.cpp stores it in `n_tot_t`.
    """
    model, steps = deck["model"], round(deck["solver"]["t_max"] / numerics["h"])
    initial, final = model["g"]["initial"], model["g"]["final"]
    parameters = {
        "Hopping": model.get("hopping", 1.0),
        "El_Ph_g": initial,
        "Phfreq_w0": model["phonon_frequency"],
        "MuChem_MF": 0,
        "beta": model["beta"],
        "Nt": steps,
        "dHopping": 0,
        "dEl_Ph_g": "--quench.txt",
        "SaveGreen": 0,
        "OutEvery": steps,
    }
    with tempfile.TemporaryDirectory() as scratch:
        # The first entry is that of the thermal state.
        np.savetxt(Path(scratch, "quench.txt"), np.append(0, np.full(steps + 1, final - initial)))
        measured = _run(program, Path(scratch), parameters | numerics)
        variance, kinetic, _, correlation = _read(Path(scratch, "out_obs.dat"), measured)[5:9]
    measured.table = {
        "t": numerics["h"] * np.arange(steps + 1),
        "e_kin": kinetic,
        "e_int": correlation,
        "x_squared": variance,
    }
    return measured


def _run(program: Path, folder: Path, parameters: dict) -> Measured:
    source = write_input(folder, _START | parameters)
    return measure([program.resolve(), source.name, "out"], folder)


def _read(path: Path, run: Measured) -> np.ndarray:
    """The columns of a table. The examples end with status 0 even when they fail to write it."""
    if not path.exists():
        raise RuntimeError(f"NESSi wrote no {path.name}. It ended with:\n{run.output[-500:]}")
    return np.loadtxt(path, unpack=True)
