"""Run the user's own build of NESSi's gw.x example on the case chain_pulse."""

import tempfile
from pathlib import Path

import h5py
import numpy as np
from bench_measure import REFERENCE, Measured, energy_error, measure

import qttnegf


def run_nessi(launch: list[str], program: Path, step: float, tau_points: int) -> Measured:
    deck = qttnegf.load_deck(REFERENCE / "chain_pulse" / "deck.toml")
    problem, steps = deck.problem(), round(deck.solver.t_max / step)
    times = step * np.arange(steps + 1)
    parameters = {
        "Nk": problem.lattice.sites,
        "HoppingT": problem.lattice.hopping,
        "HubbardU": problem.coupling.final,
        "V": 0,
        "MuChem": problem.coupling.final / 2,
        "beta": problem.beta,
        "Nt": steps,
        "Ntau": tau_points,
        "h": step,
        "SaveGreen": 0,
        "SaveMomentum": 0,
        "MatsMaxIter": 100,
        "BootstrapMaxIter": 20,
        # The fewest corrections that keep the error within 1e-4, and thresholds to match.
        "CorrectorSteps": 2,
        "MatsMaxErr": 1e-4,
        "BootstrapMaxErr": 1e-3,
        "TimeMaxErr": 1e-3,
        "Epulse": "--field.txt",
    }
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "out").mkdir()
        np.savetxt(folder / "field.txt", np.append(0, problem.field.electric(times)))
        (folder / "input").write_text("".join(f"__{k}= {v}\n" for k, v in parameters.items()))
        measured = measure([*launch, program.resolve(), "input"], folder)
        with h5py.File(folder / "out" / "data_gw.h5") as file:  # its energies are per spin
            kinetic, potential = (
                2 * file[f"obs/{n}/data"][1:, 0, 0].real for n in ("Ekin", "Epot")
            )
    potential -= problem.coupling.final / 2  # the Hartree energy of U n↑ n↓
    measured.error = energy_error("chain_pulse", {"t": times, "e_kin": kinetic, "e_int": potential})
    return measured
