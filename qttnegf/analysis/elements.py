"""Which number a table shows of a function that is a matrix over flavours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from qttnegf.approximations.model import Model
from qttnegf.errors import InputError
from qttnegf.terms.base import Boson, Diagram


@dataclass(frozen=True)
class Element:
    """One element between two orbitals, or else the mean of the diagonal."""

    function: Literal["green", "anomalous", "boson"] = "green"
    orbitals: Sequence[int] | None = None
    channel: str | None = None
    """Of a boson; the first that the approximation has, if none is given."""
    self_energy: bool = False
    """Whether it is that element of Σ in place of G."""
    branch: int | None = None
    """Of phonons; the mean over all, if none is given."""

    @classmethod
    def of_green(cls, orbitals: Sequence[int] | None, anomalous: bool) -> "Element":
        return cls("anomalous" if anomalous else "green", orbitals)

    @classmethod
    def of_self_energy(cls, orbitals: Sequence[int] | None, anomalous: bool) -> "Element":
        return replace(cls.of_green(orbitals, anomalous), self_energy=True)

    def boson(self, model: Model) -> tuple[Diagram, Boson]:
        name, channels = model.problem.approximation, [b.channel for _, b in model.bosons]
        if not channels:
            raise InputError(f'"{name}" has no boson; "second-born", "gw" and "rpa" have one')
        if model.phonon and (self.channel == "phonon" or self.branch is not None):
            if self.channel not in (None, "phonon", model.phonon.channel):
                raise InputError(f"channel = {self.channel}: only the phonons have branches")
            return next(found for found in model.bosons if found[1] is model.phonon)
        if self.branch is not None:
            raise InputError(f"branch = {self.branch}: this run has no phonons")
        if self.channel not in (None, *channels):
            have = " and ".join(map(str, channels))
            raise InputError(f'channel = {self.channel}: this run of "{name}" has only {have}')
        return model.bosons[channels.index(self.channel) if self.channel else 0]

    def is_phonon(self, model: Model) -> bool:
        return (
            self.function == "boson" and model.has_phonons and self.boson(model)[1] is model.phonon
        )

    def weights(self, model: Model) -> np.ndarray:
        """w as (a, b), where the number is Σ w_ab X_ab."""
        weights = self._of_orbitals(*self._sides(model))
        if self.function != "boson" or self.boson(model)[0].polarization_kind != "site":
            return weights
        count = max(len(model.problem.branches), 1)
        if self.branch not in (None, *range(count)):
            raise InputError(f"branch = {self.branch}: give one from 0 to {count - 1}")
        shares = np.full(count, 1 / count) if self.branch is None else np.eye(count)[self.branch]
        return np.kron(np.diag(shares), weights)

    def _of_orbitals(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        if self.orbitals is None:
            return left.T @ right / len(left)
        pair = np.ravel(self.orbitals).tolist()
        if len(pair) != 2 or not all(orbital in range(len(left)) for orbital in pair):
            raise InputError(
                f"orbitals = {','.join(map(str, pair))}: give two, each from 0 to {len(left) - 1}"
            )
        return np.outer(left[int(pair[0])], right[int(pair[1])])

    def _sides(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Two matrices (orbital, index of the function), which lead back to the deck's orbitals."""
        flavours = model.problem.flavours
        if self.function == "green":
            return flavours.normal, flavours.normal
        if self.function == "anomalous":
            if flavours.order is None:
                raise InputError("only a run with an [order] has an anomalous G")
            return flavours.order.anomalous
        over_sites = self.boson(model)[0].polarization_kind == "site"
        orbital = flavours.orbital_of_site if over_sites else flavours.orbital
        charges = (np.arange(model.problem.crystal.orbitals)[:, None] == orbital).astype(float)
        charges *= 1 if over_sites else flavours.charge
        charges /= np.linalg.norm(charges, axis=1, keepdims=True)
        return charges, charges


GREEN, BOSON = Element("green"), Element("boson")
