"""One base threshold's share of a `fit_tail` posterior, held as draws."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes.errors import FitError
from jaxtremes.numerics.arrays import block_diagonal
from jaxtremes.numerics.resampling import allot
from jaxtremes.records.chronology import Chronology
from jaxtremes.regression.design import Design, build_design
from jaxtremes.regression.formula import Formula
from jaxtremes.tables.columns import Sample, as_numbers, is_quantity
from jaxtremes.univariate.automatic.curves import sample_curves
from jaxtremes.univariate.automatic.excesses import Excesses, ShapeModel, shape_models
from jaxtremes.univariate.automatic.kernel import Curves, predictors
from jaxtremes.univariate.automatic.serial import Serial, serial_of
from jaxtremes.univariate.bayesian.shape_prior import ShapePrior
from jaxtremes.univariate.tails.rarity import excess_at, rarity_of
from jaxtremes.univariate.thresholds.additive import ThresholdFit
from jaxtremes.univariate.thresholds.fit import fit_parsed_threshold

_CONSTANT = Formula("1", ((),))
# The share of rows at each end of a covariate that is its fringe, and a limit on them all.
_FRINGE, _ALL_FRINGES = 0.005, 0.07


class Base(NamedTuple):
    rate: float
    """Of exceeding the threshold."""
    power: float
    """Of the spread around the threshold, which the scale is shrunk towards."""


class Component(NamedTuple):
    """Draws of how rows differ from one another, each with a curve for what they share."""

    table: pd.DataFrame
    """The fitted rows, with this component's own imputation."""
    rate: float
    designs: tuple[Design, Design]
    """For the threshold and log scale, and for the shape."""
    coef: Float[np.ndarray, "draws p"]
    curves: Curves
    counts: Float[np.ndarray, " draws"]
    """The number of rows above each draw's rung."""
    inner: int
    """The number of rows that the curves were fitted to."""
    effects: Float[np.ndarray, "covariates 3"]
    """Each covariate's edf in the threshold and the scale, and its chance of moving the shape."""

    def typical(self, table: pd.DataFrame) -> Float[np.ndarray, "3 n"]:
        """The predictors at the mean draw."""
        smooth, straight = self.designs
        to_units = block_diagonal([smooth.transform, smooth.transform, straight.transform])
        return predictors(
            [smooth.raw(table), straight.raw(table)], to_units @ self.coef.mean(axis=0)
        )

    def standardised(self, response: str) -> Float[np.ndarray, " n"]:
        """Each fitted row's excess over its typical threshold, in units of its scale."""
        threshold, log_scale, _ = self.typical(self.table)
        return (as_numbers(self.table[response]) - threshold) / np.exp(log_scale)

    def draws(self, which: np.ndarray | slice) -> tuple[np.ndarray, Curves]:
        return self.coef[which], Curves(*(field[which] for field in self.curves))


def constant_component(
    table: pd.DataFrame,
    response: str,
    rate: float,
    size: int,
    rng: np.random.Generator,
    serial: Serial | None,
    prior: ShapePrior | None,
) -> Component:
    """Without covariates. The threshold lies midway between two values."""
    observed = as_numbers(table[response])
    top = observed > np.quantile(observed, 1 - rate, method="lower")
    threshold = (observed[top].min() + observed[~top].max()) / 2
    design = build_design(_CONSTANT, table)[0]
    curves, counts = sample_curves(observed - threshold, len(table), size, rng, serial, prior)
    coef = np.tile([threshold, 0, 0], (size, 1))
    return Component(
        table, top.mean(), (design, design), coef, curves, counts, len(table), np.empty((0, 3))
    )


def fit_component(
    table: pd.DataFrame,
    response: str,
    formulas: tuple[Formula, Formula],
    base: Base,
    least_rows: int,
    size: int,
    rng: np.random.Generator,
    chronology: Chronology | None,
) -> tuple[Component, ThresholdFit]:
    """Regress the threshold, and then its excesses. A `chronology` allows for dependent rows."""
    both = dict.fromkeys(("location", "scale"), formulas[0])
    threshold = fit_parsed_threshold(response, both, Sample(table, 0, ""), 1 - base.rate)
    excess = as_numbers(table[response]) - threshold.fitted
    above, (straight, slopes) = excess > 0, build_design(formulas[1], table)
    excesses = Excesses(
        excess[above],
        (threshold.design, straight),
        (threshold.design.matrix(table[above]), slopes[above]),
        threshold.regression.posterior,
        least_rows,
    )
    models = shape_models(excesses, base.power)
    if not models:
        raise FitError("No generalized Pareto regression of the excesses converged.")
    serial = None
    if chronology is not None:
        serial = serial_of(chronology, excess / threshold.regression.parameters(table)[:, 1])

    weights = np.array([model.weight for model in models])
    owner, inner = allot(weights, size, rng), _inner_rows(table[list(formulas[0].columns)])
    parts = [
        _sample(model, excesses, above, inner, serial, int((owner == number).sum()), rng)
        for number, model in enumerate(models)
    ]
    order = rng.permutation(size)
    coef, curves, counts = jax.tree.map(lambda *arrays: np.concatenate(arrays)[order], *parts)
    effects = np.average([_effects(model, excesses.designs[0]) for model in models], 0, weights)
    rate, rows = above.mean(), int(inner.sum())
    return Component(table, rate, excesses.designs, coef, curves, counts, rows, effects), threshold


def _inner_rows(covariates: pd.DataFrame) -> np.ndarray:
    """The rows that are on no covariate's fringe.

    A spline is least sure there, and one row that it misjudges would pass for a heavier tail.
    The response has no say in the choice, so it adds no bias.
    """
    numbers = [as_numbers(c) for _, c in covariates.items() if is_quantity(c)]
    inner = np.ones(len(covariates), bool)
    share = min(_FRINGE, _ALL_FRINGES / 2 / max(len(numbers), 1))
    for values in numbers:
        count = int(share * len(values))
        low, high = np.sort(values)[[count, -count - 1]]
        inner &= (low <= values) & (values <= high)
    return inner


def _sample(
    model: ShapeModel,
    excesses: Excesses,
    above: np.ndarray,
    inner: np.ndarray,
    serial: Serial | None,
    size: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, Curves, np.ndarray]:
    """The curves carry the doubt about what all rows share, so the intercepts are held still."""
    mean, intercepts = model.posterior.mean, excesses.matrices[0].shape[1] * np.arange(3)
    _, log_scale, shape = predictors(excesses.matrices, mean)
    rarity = rarity_of(excesses.values / np.exp(log_scale), shape)
    common = np.zeros(len(above))
    common[above] = excess_at(rarity, mean[intercepts[2]])
    curves, counts = sample_curves(common * inner, int(inner.sum()), size, rng, serial)

    coef = model.posterior.draws(size, rng)
    if serial is not None and serial.run:
        coef = mean + (coef - mean) * np.sqrt(serial.inflation(above))
    coef[:, intercepts] = [*mean[intercepts[:2]], 0]
    return coef, curves, counts


def _effects(model: ShapeModel, design: Design) -> np.ndarray:
    freedom = np.diag(model.posterior.influence)[: 2 * len(design.transform)].reshape(2, -1)
    return np.column_stack([(design.penalties > 0) @ freedom.T, model.moving])
