"""The step of X = P + K ∗ X.

    finished columns    X = (P + H) (1 − V)⁻¹
    diagonal tile       X = (P + later − W[R] @ K) (1 − V)⁻¹

W[R] @ K is ∫ K R from the panel's start to t′, and `later` the finished columns' part of C_F.
"""

import numpy as np

from qttnegf.solvers.causal.equations.step import Given, Iterated, Solved, Step, resolvent
from qttnegf.solvers.causal.strips import SPECTRAL, STATISTICAL


class Volterra(Step):
    def solve(self, strip: np.ndarray, given: Given, last: Solved | None) -> Solved:
        assert given.source
        rule, p = self.quadrature, self.quadrature.size
        block, source = given.kernel.whole[:, :, -p:], given.source.whole[:, :, -p:]
        volterra = rule.up_to_row(block[:, SPECTRAL])
        response, past = resolvent(volterra), strip[:, :, :-p]
        driving, weighted = self._from_history(given.kernel, rule.panel.budget.screening)
        news = given.source.news[:, :, -rule.columns : -p]
        driving[:, :, rule.past - news.shape[2] :] += news
        if last is None:
            np.matmul(driving, response[:, None], out=past)
        else:
            driving += past @ (volterra - last.volterra)[:, None]
            past += driving @ response[:, None]

        def improve(tile: np.ndarray) -> np.ndarray:
            collision = tile @ volterra - rule.up_to_column(tile) @ block[:, SPECTRAL]
            return source[:, SPECTRAL] + collision

        guess = strip[:, SPECTRAL, -p:] if last else source[:, SPECTRAL]
        strip[:, SPECTRAL, -p:], lag = self._settled(guess, improve)
        known = source[:, STATISTICAL] + rule.at_later_columns(past, weighted)
        known -= rule.up_to_column(strip[:, SPECTRAL, -p:]) @ block[:, STATISTICAL]
        strip[:, STATISTICAL, -p:] = known @ response
        return Solved(volterra, lag)

    def convolved(self, kernel: np.ndarray, strip: np.ndarray) -> np.ndarray:
        """The strip of K ∗ X, for a given one of X."""
        rule, p = self.quadrature, self.quadrature.size
        block, past = kernel[:, :, -p:], strip[:, :, :-p]
        from_history, weighted = self._from_history(Iterated(kernel), rule.panel.budget.screening)
        product = strip @ rule.up_to_row(block[:, SPECTRAL])[:, None]
        product[:, :, :-p] += from_history
        product[:, :, -p:] -= rule.up_to_column(strip[:, SPECTRAL, -p:])[:, None] @ block
        product[:, STATISTICAL, -p:] += rule.at_later_columns(past, weighted)
        return product
