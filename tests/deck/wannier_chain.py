"""A chain of three orbitals, written as Wannier90 would write it from a grid of k-points."""

import itertools

import numpy as np

import qttnegf

VECTORS = np.diag([4.0, 9.0, 20.0])
CENTRES = np.array([[0.3, 0.0, 8.4], [1.5, 0.4, 11.6], [3.1, -0.2, 10.0]])
ENERGIES = np.array([-0.5, 0.2, 0.9])
# (a, b, cell along x): H, and the three components of r.
BONDS = {
    (0, 1, 0): [-1.0, 0.2, 0.0, 0.1j],
    (1, 2, 0): [-0.7 + 0.2j, 0.0, 0.3, 0.0],
    (2, 0, 1): [-1.2, 0.1 - 0.1j, 0.0, 0.2],
    (1, 1, 1): [0.1j, 0.05, 0.0, 0.0],
    (2, 0, 2): [0.06, 0.0, 0.04, 0.0],
}
PAIRS = list(itertools.product(range(3), repeat=2))
NO_MOVES = np.zeros(3, int)


def true_bonds():
    return BONDS | {(b, a, -r): np.conj(values) for (a, b, r), values in BONDS.items()}


def write_chain(folder, endings, win="", grid=4, centres=CENTRES, moves=NO_MOVES):
    """Give the seed name. In H alone, the orbitals are moved along x by `moves` cells."""
    cells = range(-(grid // 2), grid // 2 + 1)
    degeneracies = " ".join(str(1 + (2 * abs(r) == grid)) for r in cells)
    matrices = np.zeros((grid, 3, 3, 4), complex)
    matrices[0, range(3), range(3)] = np.column_stack([ENERGIES, CENTRES])
    for (a, b, r), values in true_bonds().items():
        matrices[(r + moves[a] - moves[b]) % grid, a, b, 0] += values[0]
        matrices[r % grid, a, b, 1:] += values[1:]
    matrices[0, 0, 1, 1:] += 0.03  # Wannier90's r is not Hermitian.
    matrices[0, 1, 0, 1:] -= 0.03

    def elements(part, listed):
        lines = []
        for r in cells:
            lines += [] if listed else ["", f"{r} 0 0"]
            for b, a in PAIRS:
                numbers = (f"{x.real:.8E} {x.imag:.8E}" for x in matrices[r % grid, a, b, part])
                lines.append(f"{r} 0 0 " * listed + f"{a + 1} {b + 1} " + " ".join(numbers))
        return lines

    shifts = ["## written with use_ws_distance=.true."]
    for r, (a, b) in itertools.product(cells, PAIRS):
        images = grid * np.arange(-3, 4)
        lengths = np.abs(4 * (r + images) + CENTRES[b, 0] - CENTRES[a, 0])
        nearest = images[lengths < lengths.min() + 1e-9]
        shifts += [f"{r} 0 0 {a + 1} {b + 1}", len(nearest), *(f"{t} 0 0" for t in nearest)]
    rows, h, r = [" ".join(map(str, row)) for row in VECTORS], slice(1), slice(1, 4)
    texts = {
        "_hr.dat": ["title", 3, len(cells), degeneracies, *elements(h, True)],
        "_r.dat": ["title", 3, len(cells), *elements(r, True)],
        "_tb.dat": ["title", *rows, 3, len(cells), degeneracies],
        "_wsvec.dat": shifts,
        "_centres.xyz": [3, "title", *("X " + " ".join(map(str, row)) for row in centres)],
        ".win": ["num_wann = 3", "begin unit_cell_cart", *rows, "end unit_cell_cart", win],
    }
    texts["_tb.dat"] += elements(h, False) + elements(r, False)
    for ending in endings:
        (folder / f"chain{ending}").write_text("".join(f"{line}\n" for line in texts[ending]))
    return folder / "chain"


def load_chain(seed, model=(), **crystal):
    model = {"kind": "hubbard", "approximation": "hartree-fock", "U": 1.0, **dict(model)}
    tables = {"model": model | {"size": [6, 1, 1], "beta": 2.0}, "solver": {"t_max": 1.0}}
    return qttnegf.deck_from_dict(tables | {"crystal": {"wannier90": seed, **crystal}})


def assert_is_the_chain(deck, dipoles=True):
    """h and d with the phase of each bond's length, which no choice of cells changes."""
    crystal, wave = deck.crystal_model(), np.array([0.31, 0.17, 0.23])
    expected = np.zeros((4, 3, 3), complex)
    for (a, b, r), values in true_bonds().items():
        length = r * VECTORS[0] + CENTRES[b] - CENTRES[a]
        expected[:, a, b] += np.multiply(values, np.exp(1j * wave @ length))
    phases = np.exp(1j * crystal.distances(crystal.hoppings.cells) @ wave)
    found = [(part.values * phases).sum(axis=0) for part in (crystal.hoppings, *crystal.dipoles)]
    np.testing.assert_allclose(found, expected[: 4 if dipoles else 1], atol=1e-7)
    np.testing.assert_allclose([energy.initial for energy in crystal.energies], ENERGIES)
