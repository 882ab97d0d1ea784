"""A first guess for the open strip of G, from the rows before it."""

import numpy as np

from qttnegf.solvers.causal.dyson import Propagating


def predict(equation: Propagating, widths: np.ndarray) -> np.ndarray:
    """`widths` are those of all panels, the open one last."""
    strip = equation.free_strip()
    p, offset = equation.panel.rule.order, equation.history.offset
    same = np.isclose(widths, widths[-1])
    run = int(np.argmin(np.append(same[::-1], False)))
    if run < 2:
        return strip
    last = equation.history.last_rows(1)[-1].copy()
    block = last[:, :, -p:]
    block += np.array([-1, 1])[:, None, None] * block.conj().swapaxes(2, 3)
    n = (run - 1) * p
    strip[:, :, -n:] = last[:, :, -n:]
    return strip
