"""What the Gauss step function on the diagonal tiles misses of the integrals that end in them."""

import numpy as np

from qttnegf.contour.panels import GaussRule, contract_by_node, over_flavours

# While rows are steady, those older than this share one correction among so many neighbours. It is
# of the order of the interpolation error, and changes by a few per cent over a whole run.
_OWN_ROWS, _SHARING = 16, 8


class StepDefects:
    def __init__(self, rule: GaussRule, flavours: int) -> None:
        self._matrix = over_flavours(rule.step_defect, flavours)
        self._tiles: list[np.ndarray] = []
        """For each row in the window, as (point, node, node)."""
        self._largest, self._steady_rows = 0.0, 0

    def append(self, spectral: np.ndarray, steady: bool = False) -> None:
        """From the spectral component on the newest diagonal tile."""
        new = contract_by_node(spectral, self._matrix.astype(spectral.real.dtype))
        self._largest = max(self._largest, float(np.linalg.norm(new, axis=(1, 2)).max() ** 2))
        self._tiles.append(new)
        self._steady_rows = self._steady_rows + 1 if steady else 0
        if (
            self._steady_rows % _SHARING
            and min(len(self._tiles), self._steady_rows) > _OWN_ROWS + 1
        ):
            self._tiles[-_OWN_ROWS - 1] = self._tiles[-_OWN_ROWS - 2]

    def keep(self, count: int) -> None:
        """Only so many newest rows."""
        del self._tiles[:-count]

    def reach(self, squares: np.ndarray, error: float) -> int:
        """How many newest rows matter, for the kernel's mean squares (point, component, tile)."""
        sizes = squares[:, :, squares.shape[2] - len(self._tiles) :].max(axis=(0, 1))
        return len(sizes) - int(np.argmax(np.append(sizes * self._largest > error**2, True)))

    def mend(self, kernel: np.ndarray, result: np.ndarray) -> None:
        """Both are strips that begin within `reach`, and end with the newest row."""
        size = kernel.shape[3]
        defects = np.stack(self._tiles[-(kernel.shape[2] // size) :], axis=1)[:, None]
        result -= (defects @ kernel.reshape(len(kernel), 2, -1, size, size)).reshape(result.shape)
