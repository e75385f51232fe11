"""A formula's terms as a non-centred prior on a parameter's linear predictor.

A smoothing penalty ½ Σⱼ λⱼ βᵀ Sⱼ β is a normal prior on the coefficients β (Wood, Pya and Säfken
2016). The penalties of `jx.design` are diagonal, so the coefficients are independent:

    βᵢ = zᵢ / √(Σⱼ λⱼ Sⱼᵢ),    zᵢ ~ N(0, 1).

Sampling z in place of β removes the funnel that appears where a smooth is nearly straight. The
prior is put on an *amplitude* τⱼ, with λⱼ = (Σᵢ 1 / Sⱼᵢ) / τⱼ² over the columns that Sⱼ penalises.
Each column has a mean square of one, so τⱼ is the root mean square of the curve that the penalty
alone would allow, in the units of the predictor.
"""

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, HalfNormal, Normal

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.numerics.arrays import is_concrete
from jaxtremes.regression.formula_arrays import DesignMatrices


def sample_predictor(
    design: DesignMatrices,
    parameter: str,
    *,
    spread: float,
    centre: ArrayLike = 0.0,
    amplitude: Distribution | None = None,
) -> Array:
    """Sample a parameter's linear predictor, with its smooth terms and random effects.

    Call it in a NumPyro model, outside any plate. For the parameter "scale", the draws are named
    "scale_unpenalised", "scale_amplitude" and "scale_penalised". None depends on the rows, so
    `Predictive` gives the curve at other covariates if the model is passed `design.at(...)`.

    Args:
        design: The result of `jx.design`.
        parameter: The name of one of its formulas.
        spread: The prior standard deviation of the predictor's mean, and of the root mean square
            effect of each straight line or contrast, in the units of the predictor.
        centre: The prior mean of the predictor. An array of the rows is an offset.
        amplitude: The prior of the root mean square of each smooth's departure from a straight
            line. By default it is `HalfNormal(spread)`.

    Returns:
        The predictor at each row. Apply the inverse link yourself, such as `exp` for a scale.

    Examples:
        >>> import numpy as np
        >>> import numpyro
        >>> import jaxtremes as jx
        >>> design = jx.design({"x": np.linspace(0, 1, 200)}, scale="s(x)")
        >>> with numpyro.handlers.seed(rng_seed=0):
        ...     jx.numpyro.sample_predictor(design, "scale", spread=1.0).shape
        (200,)
    """
    matrix, penalties = _matrix_and_penalties(design, parameter)
    spread = checks.positive(spread, "spread")
    is_penalised = penalties.any(axis=0)
    lines, curves = matrix[:, ~is_penalised], matrix[:, is_penalised]
    predictor = jnp.asarray(centre)
    if not is_penalised.all():
        coef = _sample_vector(f"{parameter}_unpenalised", Normal(0, spread), lines.shape[1])
        predictor += lines @ coef
    if is_penalised.any():
        penalties = penalties[:, is_penalised]
        prior = HalfNormal(spread) if amplitude is None else amplitude
        amplitudes = _sample_vector(f"{parameter}_amplitude", prior, len(penalties))
        total_variances = np.sum(1 / np.where(penalties > 0, penalties, np.inf), axis=1)
        precisions = (total_variances / amplitudes**2) @ penalties
        standard = _sample_vector(f"{parameter}_penalised", Normal(0, 1), curves.shape[1])
        predictor += curves @ (standard / jnp.sqrt(precisions))
    return predictor


def _matrix_and_penalties(design: DesignMatrices, parameter: str) -> tuple[Array, np.ndarray]:
    """Return the parameter's design matrix, and the diagonals of the penalties that act on it."""
    if not isinstance(design, DesignMatrices):
        raise InputError(f"`design` must come from `jx.design`, not be a {type(design).__name__}.")
    checks.choice(parameter, design.parameters, "parameter")
    if not is_concrete(design.penalties):
        raise InputError(
            "The penalties of `design` decide how many values are sampled, so it cannot be an "
            "argument of a compiled function. Leave `jit_model_args` off, or close over it."
        )
    matrix = design.matrices[design.parameters.index(parameter)]
    if is_concrete(matrix) and np.isnan(matrix).any():
        raise InputError(
            f"{np.isnan(matrix).any(axis=1).sum():,} row(s) of `design` lack a covariate, which "
            "would make every gradient NaN. Drop or impute them first."
        )
    penalties = np.asarray(design.penalties)[:, design.spans[parameter]]
    return matrix, penalties[penalties.any(axis=1)]


def _sample_vector(name: str, prior: Distribution, count: int) -> Array:
    """Sample `count` independent values from the prior, as one site of the model."""
    return jnp.asarray(numpyro.sample(name, prior.expand((count,)).to_event(1)))
