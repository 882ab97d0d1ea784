"""What the step function on the diagonal tiles misses of the integrals that end in them."""

import numpy as np

from qttnegf.contour.panels import PanelRule, contract_by_node, over_flavours

# Older rows than these meet a small kernel, and their correction is small itself. So one that
# differs from its neighbour's by less than this share takes that, and needs no memory of its own.
_OWN_ROWS, _ALIKE = 4, 0.05


class StepDefects:
    def __init__(self, rule: PanelRule, flavours: int) -> None:
        self._matrix = over_flavours(rule.step_defect, flavours)
        self._tiles: list[np.ndarray] = []
        """For each row in the window, as (point, node, node)."""
        self._largest = 0.0

    def append(self, spectral: np.ndarray) -> None:
        """From the spectral component on the newest diagonal tile."""
        self._tiles.append(contract_by_node(spectral, self._matrix.astype(spectral.real.dtype)))
        self._largest = max(self._largest, _norm(self._tiles[-1]))
        if len(self._tiles) > _OWN_ROWS + 1:
            neighbour, own = self._tiles[-_OWN_ROWS - 2 : -_OWN_ROWS]
            if _norm(own - neighbour) < _ALIKE * self._largest:
                self._tiles[-_OWN_ROWS - 1] = neighbour

    def keep(self, count: int) -> None:
        """Only so many newest rows."""
        del self._tiles[:-count]

    def mend(
        self, kernel: np.ndarray, squares: np.ndarray, error: float, total: np.ndarray
    ) -> None:
        """The strips end with the newest row. `squares` are the kernel's, as (point, …, tile)."""
        points, _, _, size = kernel.shape
        effects = squares[:, :, -len(self._tiles) :].max(axis=(0, 1)) * self._largest**2
        if count := len(effects) - int(np.argmax(np.append(effects > error**2, True))):
            defects = np.stack(self._tiles[-count:], axis=1)[:, None]
            missed = defects @ kernel[:, :, -count * size :].reshape(points, 2, count, size, size)
            total[:, :, -count * size :] -= missed.reshape(points, 2, -1, size)


def _norm(tiles: np.ndarray) -> float:
    return float(np.linalg.norm(tiles, axis=(1, 2)).max())
