"""Solve X = B + K X for a matrix or vector X, all three as trains, two sites at a time.

Each step projects the equation on the rest of the current X, solves for two neighbouring cores
by GMRES, and splits them by a truncated SVD, which lets the bond between them adapt.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np

from qttnegf.tt.fit import LARGE_BOND, fit
from qttnegf.tt.product import MatrixProduct, Term
from qttnegf.tt.train import Train, Truncation, single_precision

KRYLOV_LIMIT = 40
MOST_SWEEPS = 12
SLACK = 10.0  # a residual this many times the truncation error counts as solved
_SINGLE_DIGITS = 1e-6  # single precision applies the kernel to a vector this accurately


@dataclass
class Stalls:
    """The solves that stayed unsolved, because GMRES used up its Krylov space."""

    count: int = 0
    residual: float = 0.0
    """The largest root mean square residual that one of them was left with."""


def solve(
    kernel: Train, source: Train, guess: Train, truncation: Truncation, stalls: Stalls | None = None
) -> Generator[None, None, Train]:
    """X, with the root mean square of its residual B + K X − X as its `error`.

    Sweeps see only the part of the residual that overlaps with X, and can miss a feature where X
    vanishes. So the whole residual is formed afterwards, and if it is large it joins the guess.
    If it stays large and GMRES has stalled, that is added to `stalls`.
    """
    # One pass usually does. A second would only confirm that, as the residual does for less.
    previous, most = math.inf, 1
    while True:
        solution, _, stalled = yield from sweeps(kernel, source, guess, truncation, most)
        allowed = truncation.allowance(solution.rms(rough=True), 1)
        coarse = Truncation(1e-2, truncation.max_bond, floor=30 * allowed)
        digits = truncation.tightened(1 / SLACK)
        terms: list[Term] = [source, MatrixProduct(kernel, solution), -solution]
        residual = fit(terms, coarse, np.ones(len(source) - 1, int), digits)
        error = math.hypot(residual.rms(rough=True), residual.error)
        yield
        unsolved = error > SLACK * max(allowed, solution.error)
        if not (unsolved and error < previous / 2):
            if unsolved and stalled and stalls is not None:
                stalls.count, stalls.residual = stalls.count + 1, max(stalls.residual, error)
            return Train(solution.cores, error)
        guess, previous, most = solution + residual, error, MOST_SWEEPS


def sweeps(
    kernel: Train, source: Train, guess: Train, truncation: Truncation, most: int = MOST_SWEEPS
) -> Generator[None, None, tuple[Train, list[int], bool]]:
    """Pass along the train and back, until a pass meets no residual well above the truncation's.

    Pauses after each pair of sites. Also gives the applications of the kernel at each bond, and
    whether GMRES stalled in the last pass.
    """
    size, length = source.size, len(source)
    sides = [(kernel.mirrored(), source.mirrored()), (kernel, source)]
    cores = guess.orthogonalized().cores
    dtype = np.result_type(float, kernel.dtype, source.dtype, guess.dtype)
    ends = (np.ones((1, 1, 1), dtype), np.ones((1, 1), dtype))
    ahead = [ends]
    for site in range(length - 2):
        opened = _open(ahead[-1], kernel.cores[site], source.cores[site])
        ahead.append(_close(opened, cores[site]))
    train, applications = Train(cores), [0] * (length - 1)

    for sweep in range(most):
        operator, constant = (side.cores for side in sides[sweep % 2])
        operator_back, constant_back = (side.cores for side in sides[1 - sweep % 2])
        cores, behind, worst, lost = train.mirrored().cores, [ends], 0.0, 0.0
        stalled = False
        for site in range(length - 1):
            back = length - 2 - site
            left = _open(behind[-1], operator[site], constant[site])
            right = _open(ahead.pop(), operator_back[back], constant_back[back])
            start = np.tensordot(cores[site], cores[site + 1], 1)
            allowed = truncation.allowance(float(np.linalg.norm(start)), size)
            pair, residual, count, solved = _solve_pair(left, right, start, allowed / 2)
            stalled |= not solved
            basis, rest, dropped = truncation.split(pair.reshape(len(left[1]), -1), size)
            cores[site] = basis.reshape(*start.shape[:2], -1)
            cores[site + 1] = rest.reshape(-1, *start.shape[2:])
            if back:
                behind.append(_close(left, cores[site]))
            worst, lost = max(worst, residual), lost + dropped
            applications[site if sweep % 2 else back] += count
            yield
        train, ahead = Train(cores, math.sqrt(lost / size)), behind
        if worst <= SLACK * max(allowed, math.sqrt(lost / length)):
            break
    return train if sweep % 2 else train.mirrored(), applications, stalled


Projection = tuple[np.ndarray, np.ndarray]  # of the kernel and of the source


def _open(projection: Projection, kernel: np.ndarray, source: np.ndarray) -> Projection:
    """Take in one more site, whose legs stay open.

    The kernel goes from axes (out, kernel bond, in) to (out, row bit, kernel bond, in, inner bit).
    """
    overlap, constant = projection
    n, bond = len(overlap), kernel.shape[2]
    opened = kernel.reshape(len(kernel), -1).T @ overlap
    opened = np.ascontiguousarray(opened.reshape(n, 2, 2, bond, n).transpose(0, 1, 3, 4, 2))
    return opened, (constant @ source.reshape(len(source), -1)).reshape(-1, source.shape[2])


def _close(opened: Projection, core: np.ndarray) -> Projection:
    """Project the open legs on a core of the solution."""
    kernel, constant = opened
    n, bond, new = len(core), kernel.shape[2], core.shape[2]
    half = (kernel.reshape(-1, 2 * n) @ core.reshape(2 * n, -1)).reshape(2 * n, bond, -1, new)
    adjoint = core.reshape(-1, new).conj().T
    overlap = adjoint @ half.transpose(0, 2, 1, 3).reshape(-1, bond * new)
    return overlap.reshape(new, bond, new), adjoint @ constant


def _solve_pair(
    left: Projection, right: Projection, start: np.ndarray, target: float
) -> tuple[np.ndarray, float, int, bool]:
    """Two cores, the first residual, the applications of the kernel, and whether it is solved."""
    n, leg, _, m = start.shape
    columns, bond = leg // 2, left[0].shape[2]
    first = left[0].reshape(2 * n * bond, 2 * n)
    second = right[0].transpose(2, 3, 4, 0, 1).reshape(bond * 2 * m, 2 * m)

    # The kernel leaves the column bits alone, so they go in front as a batch.
    def batched(pair: np.ndarray) -> np.ndarray:
        return pair.reshape(n, 2, columns, m, 2, columns).transpose(2, 5, 0, 1, 3, 4).ravel()

    def apply(x: np.ndarray) -> np.ndarray:
        blocks = x.reshape(-1, 2 * n, 2 * m).astype(first.dtype, copy=False)
        return x - np.ravel([(first @ b).reshape(2 * n, -1) @ second for b in blocks])

    x = batched(start.transpose(0, 1, 3, 2))
    large, single = min(n, m) >= LARGE_BOND // 2, single_precision(first.dtype)
    if large and target > _SINGLE_DIGITS * np.linalg.norm(x):
        first, second = first.astype(single), second.astype(single)
    residual = batched(left[1] @ right[1].T) - apply(x)
    if large and target > _SINGLE_DIGITS * np.linalg.norm(residual):
        first, second = (part.astype(single, copy=False) for part in (first, second))
    step, count, solved = _gmres(apply, residual, target)
    pair = (x + step).reshape(columns, columns, n, 2, m, 2).transpose(2, 3, 0, 5, 1, 4)
    return pair, float(np.linalg.norm(residual)), count + 1, solved


def _gmres(
    apply: Callable[[np.ndarray], np.ndarray], residual: np.ndarray, target: float
) -> tuple[np.ndarray, int, bool]:
    """GMRES without restart: the step, the applications, and whether the target was met.

    SciPy's spends one more application, where most solves need two.
    """
    norm = float(np.linalg.norm(residual))
    if not norm > target:
        return residual, 0, True  # a free step of the plain iteration X <- B + K X
    basis = np.empty((KRYLOV_LIMIT + 1, len(residual)), residual.dtype)
    basis[0] = residual / norm
    hessenberg = np.zeros((KRYLOV_LIMIT + 1, KRYLOV_LIMIT), residual.dtype)
    wanted = np.zeros(KRYLOV_LIMIT + 1)
    wanted[0] = norm
    for count in range(1, KRYLOV_LIMIT + 1):
        vector = apply(basis[count - 1])
        for _ in range(2):
            overlaps = (basis[:count] @ vector.conj()).conj()
            vector -= overlaps @ basis[:count]
            hessenberg[:count, count - 1] += overlaps
        hessenberg[count, count - 1] = length = np.linalg.norm(vector)
        small = hessenberg[: count + 1, :count]
        weights = np.linalg.lstsq(small, wanted[: count + 1], rcond=None)[0]
        solved = bool(np.linalg.norm(small @ weights - wanted[: count + 1]) <= target)
        if solved or length < 1e-14:
            break
        basis[count] = vector / length
    return weights @ basis[:count], count, solved
