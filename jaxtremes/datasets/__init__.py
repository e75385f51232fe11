"""Simulators with exact answers, and a loader for the EVA 2023 Data Challenge files.

They supply tables to fit. Because a simulator's true quantiles or probabilities are known, it also
shows how far an estimate is from the truth, as in the manual, the tests and the benchmarks.
"""

from jaxtremes.datasets.copulas import copula, independent_blocks, utopula
from jaxtremes.datasets.eva2023 import load_eva2023
from jaxtremes.datasets.sea import simulate_sea
from jaxtremes.datasets.storms import simulate_storms
from jaxtremes.datasets.utopia import simulate_utopia, utopia_quantile, utopia_tail

__all__ = [
    "copula",
    "independent_blocks",
    "load_eva2023",
    "simulate_sea",
    "simulate_storms",
    "simulate_utopia",
    "utopia_quantile",
    "utopia_tail",
    "utopula",
]
