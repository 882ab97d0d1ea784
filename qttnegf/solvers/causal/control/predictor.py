"""A first guess for the open strip of G, from the two strips before it.

Far from the diagonal G is a sum of a few damped waves, so one matrix M, fitted to the oldest
columns, takes each strip to the next. What M misses changes slowly along the diagonal, and is
copied from one panel back. Late in a run this is often within the tolerance already.
"""

import numpy as np

from qttnegf.solvers.causal.equations.open_rows import OpenRows
from qttnegf.solvers.causal.equations.propagating import Propagating
from qttnegf.solvers.causal.equations.step import Step

_FITTED_TILES = 4
_REGULARIZATION = 1e-12
# Of the miss before the last, one column in so many is kept. A prime meets all nodes of a tile.
_SAMPLED = np.s_[:, :, ::-7]
# A miss is carried over only if that would have removed this share of the last one's square. Else
# it mostly adds noise, which the iteration removes more slowly.
_TELLING_SHARE = 0.75


def predict(rows: OpenRows, alike: np.ndarray) -> None:
    """Fill the strip. `alike` marks the finished panels with the open one's width and drive."""
    for at, step in rows.steps:
        own = alike[len(alike) + 1 - len(step.quadrature.panel.edges) :]
        if is_steady(own):
            rows.own(at, step)[...] = _extrapolated(step, own)
        elif isinstance(step, Propagating):
            rows.own(at, step)[...] = _free(step, own)
    rows.cut(rows.strip)


def is_steady(alike: np.ndarray) -> bool:
    """Whether there are rows to extrapolate from, and a column before them."""
    return len(alike) >= 3 and bool(alike[-2:].all())


def _free(step: Propagating, alike: np.ndarray) -> np.ndarray:
    strip, history = step.free_strip(), step.history
    if alike[-1:].any():
        strip[:, :, -history.size :] = history.diagonal_block(history.last_rows()[-1])
    return strip


def _extrapolated(step: Step, alike: np.ndarray) -> np.ndarray:
    history, p = step.history, step.history.size
    older, last = history.last_rows()
    n = last.shape[2]
    imaginary = step.quadrature.imaginary // p
    shifts = np.concatenate([np.zeros(imaginary + 1, bool), alike[1:] & alike[:-1]])
    fitted = ~shifts
    fitted[imaginary : imaginary + _FITTED_TILES] = True
    columns = np.flatnonzero(np.repeat(fitted[:-2], p))
    propagator = _fit(older[:, :, columns], last[:, :, columns])

    older_block, last_block = history.diagonal_block(older), history.diagonal_block(last)
    source = np.concatenate([last[:, :, :-p], last_block], axis=2)
    runs = np.flatnonzero(np.diff(shifts, prepend=False, append=False)).reshape(-1, 2) * p
    for start, stop in runs:
        source[:, :, start:stop] -= older[:, :, start - p : stop - p]
    source[:, :, -p:] -= older_block - older[:, :, -p:]
    strip = np.empty((len(last), 2, n + p, p), last.dtype)
    np.matmul(source, propagator[:, None], out=strip[:, :, :n])
    for start, stop in runs:
        strip[:, :, start:stop] += last[:, :, start - p : stop - p]
    strip[:, :, n:] = 2 * last_block - older_block
    return strip


def _fit(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """For each point, the M with the least ‖before @ M − after‖."""
    points, p = len(before), before.shape[3]
    source = before.reshape(points, -1, p).astype(np.promote_types(before.dtype, float))
    projector = source.conj().swapaxes(1, 2)
    gram = projector @ source + _REGULARIZATION * source.shape[1] * np.eye(p)
    return np.linalg.solve(gram, projector @ after.reshape(points, -1, p)).astype(before.dtype)


class Feedback:
    """Learns what `predict` misses, which often changes little from one panel to the next.

    It holds one strip, and is not stored: a resumed run learns anew.
    """

    def __init__(self) -> None:
        self._guess: np.ndarray = np.empty(0)
        self._miss: np.ndarray = np.empty(0)
        self._sample: np.ndarray = np.empty(0)
        self._gain: np.ndarray | float = 0.0

    def improve(self, rows: OpenRows, alike: np.ndarray) -> None:
        """Add the last miss, moved along the diagonal, to a strip that was just predicted."""
        if not is_steady(alike):
            self._guess = self._miss = self._sample = np.empty(0)
            self._gain = 0.0
            return
        strip = rows.strip
        self._guess = strip[:, :, rows.quadrature.imaginary :].copy()
        if self._miss.size:
            columns = min(self._guess.shape[2], self._miss.shape[2])
            self._sample = self._miss[_SAMPLED].copy()
            self._miss *= self._gain
            strip[:, :, -columns:] += self._miss[:, :, -columns:]
            self._miss = np.empty(0)
            rows.cut(strip)

    def learn(self, strip: np.ndarray) -> None:
        """From the accepted strip, fit for each point how a miss follows from the one before."""
        if not self._guess.size:
            return
        miss = np.subtract(strip[:, :, -self._guess.shape[2] :], self._guess, out=self._guess)
        if self._sample.size:
            samples = self._sample, miss[_SAMPLED]
            columns = min(sample.shape[2] for sample in samples)
            old, new = (x[:, :, :columns].reshape(len(x), -1) for x in samples)
            square = np.vecdot(old, old).real + 1e-30
            gain = np.vecdot(old, new) / square
            gain *= np.abs(gain) ** 2 * square > _TELLING_SHARE * np.vecdot(new, new).real
            self._gain = (gain / np.maximum(1, np.abs(gain)))[:, None, None, None]
        self._miss, self._guess = miss, np.empty(0)
