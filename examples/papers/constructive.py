"""CVX-CIO, which Jedda et al. compare with: the largest margin for PSK under a convex limit on the antennas.

The margin is the least of some linear functions of the samples. The dual problem weighs those functions, with weights
that add up to one. Accelerated mirror descent solves it to within 0.3% of the margin.
"""

from typing import Any

import numpy as np
from common import Complex

import signbeam

STEPS = 400


def solve(channel: Complex, symbols: Complex, order: int, limits_each_antenna: bool) -> Complex:
    """From the axes user, antenna and symbol, user to symbol, antenna."""
    # Each user's two thresholds, as directions in the antennas' samples: symbol, threshold, antenna.
    turn = np.exp(1j * (np.pi / 2 - np.pi / order))
    normals = np.concatenate([symbols[..., None] * side * channel.conj() for side in (turn, turn.conj())], axis=1)
    mirrored = normals.conj()

    def best_samples(weights: Any) -> Complex:
        sums = (weights[:, None, :] @ normals)[:, 0]
        sizes = np.sqrt(np.mean(abs(sums) ** 2, axis=1, keepdims=True))
        # Without the small term the dual has corners, at which the descent would stall.
        return np.asarray(sums / (np.hypot(abs(sums), 0.03 * sizes) if limits_each_antenna else sizes))

    weights = ahead = np.full(normals.shape[:2], 1 / normals.shape[1])
    for step in range(STEPS):
        share = 2 / (step + 2)
        margins = (mirrored @ best_samples((1 - share) * weights + share * ahead)[..., None])[..., 0].real
        ahead = ahead * np.exp(-0.1 / share * (margins - margins.min(axis=1, keepdims=True)) / np.linalg.norm(channel))
        ahead /= ahead.sum(axis=1, keepdims=True)
        weights = (1 - share) * weights + share * ahead
    return best_samples(weights)


def constructive(order: int, limits_each_antenna: bool) -> signbeam.Precoder:
    # The solution depends on neither the SNR nor the DAC, so all points of a sweep can share it.
    solved: dict[bytes, Complex] = {}

    def cvx_cio(channel: Complex, symbols: Complex, noise_power: float) -> Complex:
        problem = channel.tobytes() + symbols.tobytes()
        if problem not in solved:
            solved[problem] = solve(channel[0], symbols[:, 0], order, limits_each_antenna)
        return solved[problem][..., None]

    return cvx_cio
