"""Simulators with exact answers, and a loader for the EVA 2023 Data Challenge files."""

from jaxtremes.datasets.copulas import copula, independent_blocks, utopula
from jaxtremes.datasets.eva2023 import load_eva2023
from jaxtremes.datasets.utopia import simulate_utopia, utopia_quantile, utopia_tail

__all__ = [
    "copula",
    "independent_blocks",
    "load_eva2023",
    "simulate_utopia",
    "utopia_quantile",
    "utopia_tail",
    "utopula",
]
