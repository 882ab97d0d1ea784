"""Lists of points: the orbitals' centres, and the momenta of a band plot."""

from pathlib import Path

import numpy as np

from qttnegf.deck.wannier90.lines import Lines


def read_centres(path: Path, orbitals: int, source: str) -> np.ndarray:
    """The rows marked X of a _centres.xyz, in Å, as (orbital, Cartesian component)."""
    lines = Lines(path, title_line=2)
    lines.count(0, "the number of centres and atoms")
    places = [place for place, text in enumerate(lines.texts) if text.split()[0].upper() == "X"]
    if len(places) != orbitals:
        raise lines.mistake(
            places[-1] if places else 0,
            f"the file has {len(places)} centres, marked X, but the {source} {orbitals} orbitals",
        )
    for place in places:
        lines.texts[place] = lines.texts[place][1:].strip() or "X"
    return lines.table(places, "three components of a centre", 3)


def read_momenta(path: Path, dimension: int) -> np.ndarray:
    """The points of a _band.kpt as (point, axis), in units of the reciprocal vectors.

    The first line has their number. The weights, and axes that the crystal lacks, are dropped.
    """
    lines = Lines(path)
    count = lines.count(0, "the number of points")
    if len(lines) <= count:
        raise lines.cut_short(f"{count + 1 - len(lines)} of its {count} points")
    if len(lines) > count + 1:
        raise lines.mistake(count + 1, f"this is beyond the {count} points of the first line")
    meaning = "a point's coordinates, in units of the reciprocal vectors"
    width = min(max(len(lines.row(1, meaning)), dimension), 4)
    return lines.table(range(1, count + 1), meaning, width)[:, :dimension]
