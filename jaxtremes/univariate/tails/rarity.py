"""Between a unit GPD's excesses and their rarity, -log P(a larger one), with nothing to compile."""

from typing import Any

import numpy as np


def excess_at(rarity: Any, shape: Any) -> np.ndarray:
    from scipy.special import exprel

    return rarity * exprel(shape * rarity)


def rarity_of(excess: Any, shape: Any) -> np.ndarray:
    """Infinite beyond an endpoint, and of the excess's sign."""
    shape = np.where(shape == 0, 1e-100, shape)
    with np.errstate(divide="ignore"):
        return np.log1p(np.maximum(shape * excess, -1)) / shape
