"""The positive stable law, whose Laplace transform is exp(-t^α)."""

import numpy as np


def scaled_log_stable(alpha: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """α times the log of a draw for each α, by Kanter's representation."""
    angle, rest = rng.uniform(0, np.pi, alpha.shape), np.maximum(1 - alpha, 1e-300)
    shared = alpha * np.log(np.sin(alpha * angle)) - np.log(np.sin(angle))
    return shared + rest * np.log(np.sin(rest * angle) / rng.exponential(size=alpha.shape))
