"""Where the searches of the conditional model begin.

For a fixed β the Gaussian fit is weighted least squares, so a scan over β finds its every peak.
"""

import math

import numpy as np
from jaxtyping import Float

_BETAS = np.array([-3, -2, -1.3, -0.8, -0.5, -0.3, -0.15, 0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 0.98])
_MOST_PEAKS = 2
# These always meet the constraints, or nearly.
_TAME = ((0.0, 0.0), (1.0, -0.01))
# With fewer responses, or less skewness, the slant may have a peak of either sign.
_DECISIVE_COUNT = 5000
_DECISIVE_SKEWNESS = 0.15


def starts(
    x: Float[np.ndarray, " N"], y: Float[np.ndarray, "K N"], skewed: bool, tame: bool
) -> list[list[float]]:
    """Values of α, β, the mean and log spread of Z, and any slant."""
    found = []
    for alpha, beta in _gaussian_peaks(x, y) + list(_TAME if tame else ()):
        z = (y - alpha * x) * x**-beta
        centred = z - z.mean()
        squares = centred * centred
        spread = math.sqrt(squares.mean()) + 1e-9
        point = [alpha, beta, float(z.mean()), math.log(spread)]
        if not skewed:
            found.append(point)
            continue
        skewness = float(np.mean(squares * centred)) / spread**3
        slant = _slant_for(skewness)
        decisive = z.size >= _DECISIVE_COUNT and abs(skewness) >= _DECISIVE_SKEWNESS
        found += [[*point, each] for each in ([slant] if decisive else [slant, -slant, 4 * slant])]
    return found


def _gaussian_peaks(x: np.ndarray, y: np.ndarray) -> list[tuple[float, float]]:
    log_x = np.log(x)
    shrink = np.exp(-np.outer(_BETAS, log_x))
    u, v = shrink * x, shrink * y.mean(axis=0)
    u, v = u - u.mean(axis=1, keepdims=True), v - v.mean(axis=1, keepdims=True)
    uu, uv, vv = (np.einsum("ij,ij->i", *pair) for pair in ((u, u), (u, v), (v, v)))
    alphas = np.clip(uv / np.maximum(uu, 1e-300), -1, 1)
    squares = vv - 2 * alphas * uv + alphas**2 * uu + shrink**2 @ y.var(axis=0)
    losses = np.log(np.maximum(squares, 1e-300)) / 2 + _BETAS * log_x.mean()
    walled = np.pad(losses, 1, constant_values=np.inf)
    peaks = np.flatnonzero((losses <= walled[:-2]) & (losses <= walled[2:]))
    return [(alphas[i], _BETAS[i]) for i in peaks[np.argsort(losses[peaks])][:_MOST_PEAKS]]


def _slant_for(skewness: float) -> float:
    """The slant with this skewness, kept away from zero, where the likelihood is always flat."""
    ratio = (2 * np.clip(abs(skewness), 0.05, 0.85) / (4 - math.pi)) ** (2 / 3)
    square = math.pi / 2 * ratio / (1 + ratio)
    return math.copysign(math.sqrt(square / (1 - square)), skewness)
