"""A small model in Wannier90's formats: gapped graphene with a complex second-neighbour hopping."""

import numpy as np

VECTORS = np.array([[2.0, 0.0, 0.0], [-1.0, 3**0.5, 0.0], [0.0, 0.0, 12.0]])
POSITIONS = np.array([[1 / 3, 2 / 3, 0.0], [2 / 3, 1 / 3, 0.0]])
MASS, SECOND = 0.3, 0.1 + 0.05j
DECK = """\
[model]
kind = "hubbard"
approximation = "second-born"
size = [3, 3, 1]
beta = 2.0
U = { shape = "quench", initial = 0.0, final = 1.0 }
[crystal]
wannier90 = "data/layer"
[solver]
t_max = 0.5
"""


def hamiltonian(k):
    """h(k) in closed form, for k in units of the reciprocal vectors."""
    x, y = np.exp(2j * np.pi * np.asarray(k)[:2])
    across = -(1 + 1 / x + y)
    return np.array([[MASS + 2 * (SECOND * x).real, across], [np.conj(across), -MASS]])


def _elements():
    """Lines of a _hr.dat. The cells ±(1, 0, 0) have the degeneracy 2."""
    bonds = {((0, 0), 1, 2): -1, ((-1, 0), 1, 2): -1, ((0, 1), 1, 2): -1, ((1, 0), 1, 1): SECOND}
    bonds |= {((-x, -y), n, m): np.conj(value) for ((x, y), m, n), value in bonds.items()}
    bonds |= {((0, 0), 1, 1): MASS, ((0, 0), 2, 2): -MASS}
    for x, y in [(-1, 0), (0, -1), (0, 0), (0, 1), (1, 0)]:
        for m, n in [(1, 1), (2, 1), (1, 2), (2, 2)]:
            value = complex(bonds.get(((x, y), m, n), 0)) * (2 if x else 1)
            yield f"{x:5}{y:5}{0:5}{m:5}{n:5}{value.real:12.6f}{value.imag:12.6f}\n"


def _rows(rows, before=""):
    return "".join(before + " ".join(f"{x:.8f}" for x in row) + "\n" for row in rows)


def write_model(folder):
    """Write deck.toml and data/layer*, and give the deck's path."""
    (folder / "data").mkdir()
    texts = {
        "_hr.dat": " written for a test\n 2\n 5\n 2 1 1 1 2\n" + "".join(_elements()),
        ".win": f"num_wann = 2\nbegin unit_cell_cart\n{_rows(VECTORS)}end unit_cell_cart\n",
        "_centres.xyz": f"3\n centres\n{_rows(POSITIONS @ VECTORS, 'X ')}C 0.0 0.0 0.0\n",
    }
    for ending, text in texts.items():
        (folder / "data" / f"layer{ending}").write_text(text)
    (folder / "deck.toml").write_text(DECK)
    return folder / "deck.toml"
