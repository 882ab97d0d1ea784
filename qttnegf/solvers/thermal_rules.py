"""What the thermal iterations of both solvers share."""

import numpy as np

from qttnegf.model import Problem


def anderson_weights(overlaps: np.ndarray) -> np.ndarray:
    """The weights with sum one that make the smallest mixture of residuals with these overlaps."""
    scale = 1 / np.sqrt(overlaps.diagonal() + 1e-300)
    regular = overlaps * scale * scale[:, None] + 1e-10 * np.eye(len(scale))
    scale /= scale.max()
    weights = scale * np.linalg.solve(regular, scale)
    return weights / weights.sum()


def instability(problem: Problem) -> str:
    """What it means when this model's boson diverges."""
    if problem.kind == "holstein":
        return "a phonon softens to zero frequency, the instability to a charge-density wave"
    return "the susceptibility reaches its RPA pole, the instability to an ordered state"
