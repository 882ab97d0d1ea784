"""Run the user's own builds of H-NESSi's examples, and convert their output to our conventions.

The lattice example is used as it is. The superconductor can only be driven by a phase on the
hopping, and our Bethe lattice takes no field. So SC_example/SC.cpp needs three changes to make a
quench, none of them in its time steps:

- Read a parameter `Ufinal`, and set `U_func` to it at all real times.
- In each iteration of the start, update the Fock term of the first `SolverOrder` + 1 times.
- Start with `dyson_start_ntti`, since `dyson_start` assumes a stationary state.

At commit 57fdacc that start, which both use, needs a correction in src/dyson_start.cpp. For n < l,
`dyson_start_ret_ntti` must take the adjoint of Σ^R at (l, n), not at (n, l). Without it a thermal
state does not stay still, and the superconductor's error is 15 to 45 times as large at steps of
0.08 to 0.05.
"""

import math
import tempfile
from pathlib import Path

import h5py
import numpy as np

from benchmarks.measure import Measured, measure
from benchmarks.peer_input import write_input

# These are the cheapest settings that were found to keep the error below 1e-3 on our deck.
SUPERCONDUCTOR = {
    "h": 0.04,
    "svdtol": 1e-4,
    "CorrectorSteps": 7,
    "CorrectorMaxErr": 1e-3,
    "epsdlr": 1e-6,
    "lambda": 100.0,
    "MatsubaraMaxErr": 1e-8,
    "BootstrapMaxErr": 1e-8,
}
# The same for 1e-4 on the lattice. The three bounds are on sums of squared changes.
LATTICE = {
    "h": 0.053,
    "svdtol": 1e-3,
    "StepMaxIter": 1,
    "StepMaxErr": 1e-6,
    "epsdlr": 1e-5,
    "dlrlambda": 50.0,
    "MatsMaxErr": 1e-12,
    "BootMaxErr": 1e-12,
}


def run_superconductor(program: Path, deck: dict, numerics: dict) -> Measured:
    """The changed SC.x, for a quench of U at half filling and unit hopping."""
    model, count = deck["model"], round(deck["solver"]["t_max"] / numerics["h"]) + 1
    attraction = -model["U"]["final"]  # Its U is that between the two Nambu components.
    parameters = {
        "beta": model["beta"],
        "U": -model["U"]["initial"],
        "Ufinal": attraction,
        "phi0": 0,
        "nt": count,
        "nlevel": _levels(count),
        "SolverOrder": 5,
        "MatsubaraMaxIter": 20000,
        "BootstrapMaxIter": 200,
    }
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with h5py.File(folder / "phase.h5", "w") as file:
            file["phi"] = np.zeros(count)
        source = write_input(folder, parameters | numerics)
        measured = measure([program.resolve(), source.name, "out.h5", "phase.h5"], folder)
        with h5py.File(folder / "out.h5") as file:  # The first entries are the thermal state's.
            order = np.abs(file["rho"][1:, 0, 1])
            kinetic, correlation = (file[f"energy_{n}/data"][1:, 0, 0] for n in ("kin", "pot"))
    # It gives the traces of Δ∗G and of Σ∗G, and the second lacks the energy of the mean field.
    measured.table = {
        "t": numerics["h"] * np.arange(count),
        "e_kin": kinetic.real,
        "e_int": correlation.real / 2 - attraction * order**2,
        "order": order,
    }
    return measured


def run_lattice(launch: list[str], program: Path, deck: dict, numerics: dict) -> Measured:
    """Main.x of mpi_example, whose vector potential jumps at t = 0, the centre of our kick."""
    model, kick = deck["model"], deck["pulse"]
    count = round(deck["solver"]["t_max"] / numerics["h"]) + 1
    potential = -kick["amplitude"] * kick["width"] * math.sqrt(math.pi)
    parameters = {
        "L": model["size"][0],
        "HoppingJ": 1.0,
        "HubbardU": model["U"],
        "MuChem": 0.0,
        "beta": model["beta"],
        "Amax": potential,
        "Ainitx": 0,
        "Nt": count,
        "dt": numerics["h"],
        "nlevel": _levels(count),
        "MatsMaxIter": 200,
        "BootMaxIter": 50,
        "tstpPrint": count,
        "time_limit": 1e6,
        "memory_limit": 0,
    } | dict.fromkeys(["checkpoint", "write_GS", "write_tops"], "false")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        source = write_input(folder, parameters | numerics)
        measured = measure([*launch, program.resolve(), source.name, ".", "."], folder)
        with h5py.File(folder / "obs.h5") as file:
            current = potential * file["jxtnorm"][:]
    measured.table = {"t": kick["center"] + numerics["h"] * np.arange(count), "j_x": current}
    return measured


def _levels(steps: int) -> int:
    """This leaves 16 to 32 steps in a dense block. The time hardly depends on it."""
    return max(1, (steps // 32).bit_length())
