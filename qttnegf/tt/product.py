"""Products of two trains, not yet evaluated, and how a sweep takes in their sites.

A bond of a product holds the pairs (α, β) of its factors' directions. Their weights multiply, so
a pair of two light directions does not count. The others form two blocks, which a sweep carries
side by side. That spares over half of the arithmetic.

             heavy β   light β
           ┌───────────────────┐
   heavy α │    first block    │
           ├─────────┬─────────┘
   light α │ second  │
           └─────────┘
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qttnegf.tt.graded import Graded
from qttnegf.tt.train import Train

# With fewer pairs at a bond, a second block costs more in Python than it saves in arithmetic. With
# fewer at all bonds, so does finding the weights.
_PAIRS_TO_SPLIT, _PAIRS_TO_WEIGH = 250, 500

Step = Callable[..., np.ndarray]
"""Takes a term's blocks at one bond, each with the axes (fit bond, own bonds), through one site.

It gives one block at the next bond, with the axes (leg and fit bond, own bonds)."""


@dataclass(frozen=True)
class Product:
    """The elementwise product: a(t,t′) b(t,t′)."""

    a: Train
    b: Train
    overlap: float = 1.0
    """The largest |x y| / (|x| |y|) of parts x and y of the factors, in the Frobenius norm."""

    @property
    def legs(self) -> list[int]:
        return self.b.legs

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(self.a.dtype, self.b.dtype)

    def __mul__(self, factor: complex) -> Product:
        return replace(self, a=self.a * factor)

    def likely_bonds(self) -> np.ndarray:
        a, b = self.a.bonds, self.b.bonds
        return np.maximum(a, b) + np.minimum(a, b) // 2

    def steps(self, dtype: np.dtype, error: float) -> tuple[list[list[Step]], list[list[Step]]]:
        """Those of each site, for a sweep to the right and one to the left.

        The pairs that a bond leaves out have a Frobenius norm of at most `error`.
        """
        a, b = self._factors()
        cuts = _cuts(a, b, error / self.overlap)
        cores = list(zip(a.cores, b.cores, cuts, cuts[1:], strict=False))
        return (
            [_steps(*self._matrices(x, y), left, right, dtype) for x, y, left, right in cores],
            [
                _steps(*self._matrices(x.T, y.T), right, left, dtype)
                for x, y, left, right in reversed(cores)
            ],
        )

    def _factors(self) -> tuple[Train, Train]:
        """In the order in which a step takes them in."""
        return self.a, self.b

    def _matrices(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two cores with the axes (leg, 1, next α, summed bit, α) and (leg, summed bit, β, next β).

        Only these small arrays are transposed, so that the large blocks never are.
        """
        return a.transpose(1, 2, 0)[:, None, :, None], b.swapaxes(0, 1)[:, None]


class MatrixProduct(Product):
    """Σ_s a(t,s) b(s,t′). `b` may also be a vector."""

    def likely_bonds(self) -> np.ndarray:
        a, b = np.array(self.a.bonds, int), np.array(self.b.bonds, int)
        return np.maximum(a, b) if self.legs[0] == 4 else b + np.sqrt(a).astype(int)

    def steps(self, dtype: np.dtype, error: float) -> tuple[list[list[Step]], list[list[Step]]]:
        # The second factor meets twice as many numbers as the first, so it should be the smaller.
        if self.legs[0] == 4 and self.b.max_bond > self.a.max_bond:
            return _FromTheRight(self.a, self.b).steps(dtype, error)
        return super().steps(dtype, error)

    def _matrices(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The leg has two axes, for the bits of t and t′."""
        first, second = _bits(a).transpose(1, 3, 2, 0), _bits(b).transpose(2, 1, 0, 3)
        return first[:, None, None], second[None]


class _FromTheRight(Product):
    """A `MatrixProduct` whose steps take in `b` first."""

    def _factors(self) -> tuple[Train, Train]:
        return self.b, self.a

    def _matrices(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, second = _bits(a).transpose(2, 3, 1, 0), _bits(b).transpose(1, 2, 0, 3)
        return first[None, :, None], second[:, None]


class RowSums(Product):
    """The vector Σ_s a(t,s) b(t,s)."""

    @property
    def legs(self) -> list[int]:
        return [2] * len(self.b)

    def likely_bonds(self) -> np.ndarray:
        return 2 * np.sqrt(super().likely_bonds()).astype(int)

    def _matrices(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _bits(a).transpose(1, 3, 2, 0)[:, None], _bits(b).transpose(1, 2, 0, 3)


Term = Train | Product


def _bits(core: np.ndarray) -> np.ndarray:
    return core.reshape(len(core), 2, -1, core.shape[2])


Cut = list[int]
"""At one bond: how many α count at all, how many are heavy, and the same two numbers for β."""


def _cuts(a: Train, b: Train, error: float) -> list[Cut]:
    """For each bond and the two ends. |light a| |light b| stays within `error`."""
    cuts = np.array([a.bonds, a.bonds, b.bonds, b.bonds], int)
    if error and (cuts[0] * cuts[2]).max(initial=0) >= _PAIRS_TO_WEIGH:
        x, y = Graded(a), Graded(b)
        # One share at all bonds, since a step also leaves out a light β before a light α.
        share = error / max(x.norm * y.norm, error)
        cuts = np.array([z.bonds(z.norm * s) for z in (x, y) for s in (share, share**0.5)])
        whole = (cuts[0] * cuts[2] < _PAIRS_TO_SPLIT) | (cuts[::2] == cuts[1::2]).any(axis=0)
        cuts[1::2, whole] = cuts[::2, whole]
    return [[1] * 4, *cuts.T.tolist(), [1] * 4]


def _steps(a: np.ndarray, b: np.ndarray, behind: Cut, ahead: Cut, dtype: np.dtype) -> list[Step]:
    """One for each block `ahead`. Each holds copies of the parts of the cores that it needs."""
    alphas, heavy, betas, heavy_betas = behind

    def step(rows: slice, inner: int, columns: int) -> Step:
        first = a[..., rows, :, :alphas].astype(dtype, order="C")
        second = b[..., :inner, :columns].astype(dtype, order="C")
        first = first.reshape(*first.shape[:-3], -1, alphas)
        second = second.reshape(*second.shape[:-3], -1, columns)
        if heavy == alphas:
            return partial(_through_one_block, first, second)
        return partial(_through_two_blocks, first[..., :heavy], first[..., heavy:], second, inner)

    steps = [step(slice(ahead[1]), betas, ahead[2])]
    if ahead[1] < ahead[0]:
        steps.append(step(slice(ahead[1], ahead[0]), heavy_betas, ahead[3]))
    return steps


def _through_one_block(a: np.ndarray, b: np.ndarray, block: np.ndarray) -> np.ndarray:
    return _finished(a @ block.reshape(len(block), a.shape[-1], -1), b)


def _through_two_blocks(
    heavy: np.ndarray,
    light: np.ndarray,
    b: np.ndarray,
    betas: int,
    first: np.ndarray,
    second: np.ndarray,
) -> np.ndarray:
    half = heavy @ first.reshape(len(first), heavy.shape[-1], -1)[..., :betas]
    rest = light @ second.reshape(len(second), light.shape[-1], -1)
    half[..., : rest.shape[-1]] += rest
    return _finished(half, b)


def _finished(half: np.ndarray, b: np.ndarray) -> np.ndarray:
    """`half` has the axes (leg, fit bond, next α and summed bit, β)."""
    inner, columns = b.shape[-2:]
    *legs, _, rows, betas = half.shape
    return (half.reshape(*legs, -1, inner) @ b).reshape(-1, rows * betas // inner * columns)
