"""Problems and zones from a few words, by way of a deck."""

from qttnegf.deck import deck_from_dict

HUBBARD = {"kind": "hubbard", "approximation": "gw", "beta": 1.0, "U": 1.0}
PULSE = {"shape": "gaussian", "amplitude": 1.0, "frequency": 2.0, "center": 2.0, "width": 0.5}


def problem_of(model, polarizations=(), **tables):
    pulses = [PULSE | {"polarization": [float(x) for x in vector]} for vector in polarizations]
    return deck_from_dict(
        {"model": model, "pulse": pulses, "solver": {"t_max": 1.0}} | tables
    ).problem()


def zone_of(size, polarizations=(), lattice="hypercubic"):
    return problem_of(HUBBARD | {"size": list(size), "lattice": lattice}, polarizations).zone
