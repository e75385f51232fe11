"""From a table to the conditional model's regressions, and their fits.

A general model has one regression for each ordered pair of columns. An exchangeable one pools all.
"""

import math
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxtremes.multivariate.conditional.model import laplace_threshold
from jaxtremes.multivariate.conditional.starts import starts
from jaxtremes.multivariate.conditional.surrogate import (
    ALPHA_RANGE,
    BETA_RANGE,
    NUISANCE_RANGES,
    Job,
    Terms,
    climb_each,
    linearise,
    terms_of,
)
from jaxtremes.multivariate.joint.sample import JointSample, require_exceedances
from jaxtremes.multivariate.margins.known_laws import LAPLACE
from jaxtremes.numerics.batching import chunk_size, fine_bucket, for_each, pad_to
from jaxtremes.numerics.optimum import Optimum
from jaxtremes.numerics.platforms import platform_of
from jaxtremes.regression.design import Design

# A faint ridge keeps a coefficient finite where α or β tends to its bound.
_FAINT = 0.01
_SMOOTHINGS = 10.0 ** np.arange(-1, 7)

DesignRows = tuple[np.ndarray | None, np.ndarray | None]


class Setup(NamedTuple):
    quantile: float
    exchangeable: bool
    skewed: bool
    constrained: bool
    given: tuple[int, ...]
    designs: tuple[Design | None, Design | None]

    @property
    def threshold(self) -> float:
        """The conditioning column's threshold, on the Laplace scale."""
        return laplace_threshold(self.quantile)


class Regression(NamedTuple):
    """Responses in rows where the conditioning column is above the threshold."""

    rows: Int[np.ndarray, " N"]
    given: Int[np.ndarray, " N"]
    x: Float[np.ndarray, " N"]
    y: Float[np.ndarray, "K N"]
    matrices: DesignRows

    def terms(self, setup: Setup, size: int | None = None) -> Terms:
        size, weights = size or fine_bucket(len(self.x)), np.ones(len(self.x))
        x, y = (pad_to(each, size, axis=-1) for each in (self.x, self.y))
        first, second = (None if each is None else pad_to(each, size) for each in self.matrices)
        plain = terms_of(x, y, pad_to(weights, size, fill=0), setup.skewed, setup.constrained)
        return plain._replace(designs=(first, second))


class FittedPair(NamedTuple):
    """A regression with its best peak, and the ridge penalty under which that was found."""

    regression: Regression
    optimum: Optimum
    ridge: Float[np.ndarray, " p"]

    @property
    def loglik(self) -> float:
        return float(self.optimum.loglik + self.ridge @ self.optimum.point**2 / 2)

    def slopes(self, matrices: DesignRows | None = None) -> tuple[np.ndarray, np.ndarray]:
        """α and β for each row of the design matrices: by default, the regression's own."""
        first, second = matrices or self.regression.matrices
        point, at = self.optimum.point, 1 if first is None else first.shape[1]
        alpha = point[:1] if first is None else np.tanh(first @ point[:at])
        if second is None:
            return alpha, point[at : at + 1]
        return alpha, -np.expm1(-second @ point[at : at + second.shape[1]])

    def residuals(self) -> Float[np.ndarray, "K N"]:
        (alpha, beta), x = self.slopes(), self.regression.x
        return (self.regression.y - alpha * x) * x**-beta

    def influence(self, scores: Float[np.ndarray, "N p"]) -> tuple[np.ndarray, np.ndarray]:
        """Each table row's total score, and its effect on the point. Held coordinates stay put."""
        rows = np.unique(self.regression.rows, return_inverse=True)[1]
        totals = np.array([np.bincount(rows, column[: len(rows)]) for column in scores.T]).T
        totals -= totals.mean(axis=0)
        free, effects = ~self.optimum.held, np.zeros_like(totals)
        inverse = np.linalg.pinv(self.optimum.information[np.ix_(free, free)], hermitian=True)
        effects[:, free] = totals[:, free] @ inverse
        return totals, effects


def regressions(sample: JointSample, setup: Setup) -> list[Regression]:
    """The regressions to fit, in the order of the conditioning columns and then the responses."""
    exponential, level = sample.exponential, -math.log1p(-setup.quantile)
    size = exponential.shape[1]
    matrices = [None if d is None else d.matrix(sample.covariates) for d in setup.designs]

    def gather(rows: np.ndarray, given: np.ndarray) -> Regression:
        # A value on the lower end of its law would be infinitely far out.
        chosen = exponential[rows]
        table = LAPLACE.values(np.where(chosen > 0, chosen, 0.5 / len(exponential)))
        own = np.arange(size) == given[:, None]
        first, second = (None if matrix is None else matrix[rows] for matrix in matrices)
        y = np.ascontiguousarray(table[~own].reshape(-1, size - 1).T)
        return Regression(rows, given, table[own], y, (first, second))

    if setup.exchangeable:
        given, rows = np.nonzero(level < exponential.T)
        require_exceedances(len(set(rows)), f"have a value above its {setup.quantile:g} quantile")
        return [gather(rows, given)]
    found = []
    for column in setup.given:
        rows = np.flatnonzero(exponential[:, column] > level)
        name = sample.margins.columns[column]
        require_exceedances(len(rows), f"have {name!r} above its {setup.quantile:g} quantile")
        whole = gather(rows, np.full(len(rows), column))
        found += [whole._replace(y=response[None]) for response in whole.y]
    return found


def fit_regressions(
    setup: Setup, problems: list[Regression], ridges: list[np.ndarray] | None = None
) -> list[FittedPair]:
    """The best peak of each. A refit is given its `ridges`, and has fewer starts."""
    size, bounds = fine_bucket(max(len(each.x) for each in problems)), _bounds(setup)
    jobs, owners = [], []
    for index, problem in enumerate(problems):
        terms = problem.terms(setup, size)
        shares = np.full(len(problem.x), 1 / len(problem.x))
        tame = setup.constrained and ridges is None
        points = starts(problem.x, problem.y, shares, setup.skewed, tame)
        for choice, ridge in enumerate(_ridges(setup) if ridges is None else [ridges[index]]):
            jobs += [Job(terms, _coefficients(problem, p), bounds, ridge) for p in points]
            owners += [(index, choice)] * len(points)
    work = 8 * size * (len(problems[0].y) if setup.skewed else 1)
    # In float32 a search along a constraint can stall, so that one is always in float64.
    with jax.enable_x64(setup.constrained or jax.enable_x64.value):
        optima = for_each(climb_each, jobs, min(chunk_size(work, platform_of()), 64))

    best: list[dict[int, FittedPair]] = [{} for _ in problems]
    ranked = sorted(range(len(jobs)), key=lambda i: (optima[i].converged, optima[i].loglik))
    for i in ranked:
        index, choice = owners[i]
        best[index][choice] = FittedPair(problems[index], optima[i], jobs[i].ridge)
    return [_best_smoothing(setup, list(choices.values())) for choices in best]


def _best_smoothing(setup: Setup, fits: list[FittedPair]) -> FittedPair:
    """Choose among fits by Takeuchi's criterion, which allows for a working likelihood."""

    def merit(fit: FittedPair) -> float:
        if not fit.optimum.converged:
            return -math.inf
        scores = linearise(fit.regression.terms(setup), fit.optimum.point).scores
        return fit.loglik - np.vdot(*fit.influence(scores))

    return fits[0] if len(fits) == 1 else max(fits, key=merit)


def _bounds(setup: Setup) -> Float[np.ndarray, "2 p"]:
    ranges = []
    for design, constant in zip(setup.designs, (ALPHA_RANGE, BETA_RANGE), strict=True):
        ranges += [constant] if design is None else [(-math.inf, math.inf)] * len(design.names)
    return np.transpose(ranges + NUISANCE_RANGES[: 2 + setup.skewed])


def _ridges(setup: Setup) -> list[np.ndarray]:
    faint, rough = [], []
    for design in setup.designs:
        penalties = np.zeros((0, 1)) if design is None else design.penalties
        least = np.min(penalties, axis=1, where=penalties > 0, initial=np.inf, keepdims=True)
        rough.append(np.sum(penalties / least, axis=0))
        faint.append(np.full(penalties.shape[1], 0 if design is None else _FAINT))
    floor, roughness = (np.pad(np.hstack(each), (0, 2 + setup.skewed)) for each in (faint, rough))
    return [floor + weight * roughness for weight in (_SMOOTHINGS if roughness.any() else [0])]


def _coefficients(problem: Regression, start: list[float]) -> Float[np.ndarray, " p"]:
    linked = math.atanh(np.clip(start[0], -0.9, 0.9)), -math.log1p(-min(start[1], 0.9))
    parts = [
        [plain] if matrix is None else np.linalg.lstsq(matrix, np.full(len(matrix), value), 1e-6)[0]
        for matrix, plain, value in zip(problem.matrices, start, linked, strict=False)
    ]
    return np.concatenate([*parts, start[2:]])
