"""From design matrices to the kernel's padded arrays, and back."""

from collections.abc import Callable, Sequence

import jax
import numpy as np

from jaxtremes.numerics.batching import bucket, pad_to, round_up
from jaxtremes.regression.design import Design, block_diagonal
from jaxtremes.regression.family import Family
from jaxtremes.regression.likelihood import Problem
from jaxtremes.regression.penalised import PenalisedFit
from jaxtremes.regression.start import pilot_trend, starting_coefficients

Tuner = Callable[[np.ndarray], tuple[float, ...]]
"""From the response, less its pilot trend, to the log density's further arguments."""

# Anything this small costs next to nothing, so all small models share one program.
_LEAST_ROWS = 2048
_LEAST_WIDTH = 16
_WIDTH_STEP = 4
_PENALTY_STEP = 8


def build_problem(
    family: Family,
    designs: Sequence[Design],
    matrices: Sequence[np.ndarray],
    response: np.ndarray,
    tune: Tuner | None = None,
) -> Problem:
    """Rows, columns and penalties are padded, so that similar models share a program."""
    trend = pilot_trend(family, designs[0], matrices[0], response)
    detrended = response - matrices[0] @ trend
    constants = () if tune is None else tune(detrended)
    predictors = family.starting_predictors(detrended, constants)
    rows = bucket(max(len(response), _LEAST_ROWS))
    widths = [max(_LEAST_WIDTH, round_up(matrix.shape[1], _WIDTH_STEP)) for matrix in matrices]

    def widen(arrays: Sequence[np.ndarray], fill: float = 0) -> list[np.ndarray]:
        return [
            pad_to(a, width, axis=-1, fill=fill) for a, width in zip(arrays, widths, strict=True)
        ]

    penalties = block_diagonal(widen([design.penalties for design in designs]))
    arrays = {
        "response": pad_to(response, rows),
        "weights": pad_to(np.ones(len(response)), rows, fill=0),
        "matrices": tuple(pad_to(matrix, rows) for matrix in widen(matrices)),
        "penalties": pad_to(penalties, round_up(len(penalties), _PENALTY_STEP), fill=0),
        "padding": np.concatenate(widen([np.zeros(m.shape[1], bool) for m in matrices], fill=True)),
        "start": np.concatenate(widen(starting_coefficients(designs, matrices, trend, predictors))),
        "constants": tuple(np.float64(constant) for constant in constants),
    }
    return Problem(**jax.device_put(arrays))


def without_padding(fit: PenalisedFit, problem: Problem) -> PenalisedFit:
    """A fit over the designs' own coefficients."""
    real = ~np.asarray(problem.padding)
    return fit._replace(
        coef=fit.coef[real],
        cov=fit.cov[real][:, real],
        influence=fit.influence[real][:, real],
        log_smoothing=fit.log_smoothing[np.asarray(problem.penalties).any(axis=1)],
    )
