"""Where the searches of the conditional model begin.

For a fixed β the Gaussian fit is weighted least squares, so a scan over β finds its every peak.
"""

import math
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxtremes.numerics.arrays import namespace

_BETAS = np.array([-3, -2, -1.3, -0.8, -0.5, -0.3, -0.15, 0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 0.98])
_MOST_PEAKS = 2
# These always meet the constraints, or nearly.
_TAME = ((0.0, 0.0), (1.0, -0.01))
# With fewer responses, or less skewness, the slant may have a peak of either sign.
_DECISIVE_COUNT = 5000
_DECISIVE_SKEWNESS = 0.15


def starts(
    x: Float[Any, " N"], y: Float[Any, "K N"], shares: Float[Any, " N"], skewed: bool, tame: bool
) -> list[list[Any]]:
    """Values of α, β, the mean and log spread of Z, and any slant. The `shares` sum to one.

    JAX arrays get every start that might be needed, so that their number is fixed.
    """
    xp, found = namespace(x), []
    for alpha, beta in _gaussian_peaks(x, y, shares) + list(_TAME if tame else ()):
        z = (y - alpha * x) * x**-beta
        centred = z - (mean := z.mean(axis=0) @ shares)
        squares = centred * centred
        spread = xp.sqrt(squares.mean(axis=0) @ shares) + 1e-9
        point = [alpha, beta, mean, xp.log(spread)]
        if not skewed:
            found.append(point)
            continue
        skewness = (squares * centred).mean(axis=0) @ shares / spread**3
        slant = _slant_for(skewness)
        decisive = xp is np and z.size >= _DECISIVE_COUNT and abs(skewness) >= _DECISIVE_SKEWNESS
        found += [[*point, each] for each in ([slant] if decisive else [slant, -slant, 4 * slant])]
    return found


def _gaussian_peaks(x: Any, y: Any, shares: Any) -> list[tuple[Any, Any]]:
    xp = namespace(x)
    log_x, betas = xp.log(x), xp.asarray(_BETAS, x.dtype)
    shrink = xp.exp(-xp.outer(betas, log_x))
    u, v = (each - (each @ shares)[:, None] for each in (shrink * x, shrink * y.mean(axis=0)))
    uu, uv, vv = ((a * b) @ shares for a, b in ((u, u), (u, v), (v, v)))
    tiny = xp.finfo(x.dtype).tiny
    alphas = xp.clip(uv / xp.maximum(uu, tiny), -1, 1)
    squares = vv - 2 * alphas * uv + alphas**2 * uu + shrink**2 @ (shares * y.var(axis=0))
    losses = xp.log(xp.maximum(squares, tiny)) / 2 + betas * (log_x @ shares)
    walled = xp.pad(losses, 1, constant_values=np.inf)
    peaks = (losses <= walled[:-2]) & (losses <= walled[2:])
    best = xp.argsort(xp.where(peaks, losses, np.inf))[:_MOST_PEAKS]
    best = best[peaks[best]] if xp is np else xp.where(peaks[best], best, best[0])
    return [(alphas[i], betas[i]) for i in best]


def _slant_for(skewness: Any) -> Any:
    """The slant with this skewness, kept away from zero, where the likelihood is always flat."""
    xp = namespace(skewness)
    ratio = (2 * xp.clip(abs(skewness), 0.05, 0.85) / (4 - math.pi)) ** (2 / 3)
    square = math.pi / 2 * ratio / (1 + ratio)
    return xp.copysign(xp.sqrt(square / (1 - square)), skewness)
