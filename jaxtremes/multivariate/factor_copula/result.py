"""A fitted one-factor copula, mixed over the law of its τ."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes.multivariate.factor_copula.box_probabilities import log_boxes
from jaxtremes.multivariate.factor_copula.covariate_index import CovariateIndex, fit_index, stratify
from jaxtremes.multivariate.factor_copula.families import FAMILIES, TAUS, CopulaFamily
from jaxtremes.multivariate.factor_copula.kernel import FINE_TAUS, FREE, SHAPES, Law, fit_law
from jaxtremes.multivariate.factor_copula.rows import (
    Binned,
    Edges,
    bin_rows,
    choose_edges,
    log_likelihoods,
)
from jaxtremes.multivariate.joint.regions import Region
from jaxtremes.multivariate.joint.result import JointModel, LogProbability
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.regression.design import Design
from jaxtremes.regression.summary import Summary, paragraphs

Layers = tuple[CovariateIndex | None, np.ndarray, np.ndarray]
"""The covariate index, each row's stratum, and each stratum's value of the index."""


class Evidence(NamedTuple):
    """What a sample says under one family, for any law of τ."""

    rows: Binned
    logs: Float[np.ndarray, "merged taus"]
    repeats: Float[np.ndarray, " merged"]
    covariate_index: CovariateIndex | None
    levels: Float[np.ndarray, " strata"]
    """Each stratum's index."""

    def fit(self, shape: int, start: np.ndarray | None = None) -> Law:
        return fit_law(shape, self.logs, self.repeats, self.rows.strata, self.levels, start)


@dataclass(frozen=True, eq=False, repr=False)
class MixedCopula(JointModel):
    family: CopulaFamily
    law: Law
    alike: bool
    _evidence: Evidence
    _fixed: pd.DataFrame | None = None
    """The row that `at` holds the covariates to."""

    @property
    def name(self) -> str:
        return f"{self.family.name} copula, {SHAPES[self.law.shape]}"

    @property
    def free_parameters(self) -> int:
        """Of the law's shape."""
        return int(FREE[self.law.shape].sum())

    def at(self, row: pd.DataFrame) -> Self:
        return replace(self, _fixed=row)

    def summary(self) -> Summary:
        shares = np.cumsum(np.exp(self._log_weights))
        low, high = FINE_TAUS[np.searchsorted(shares, [0.05, 0.95])]
        return paragraphs(f"In the {self.name}, 90% of rows have tau {low:.2f} to {high:.2f}.")

    @functools.cached_property
    def _log_weights(self) -> Float[np.ndarray, " fine"]:
        rows, _, repeats, index, levels = self._evidence
        if index is not None and self._fixed is not None:
            return self.law.log_weights(index.values(self._fixed))[0]
        shares = np.bincount(rows.strata, repeats, len(levels)) / repeats.sum()
        logs = self.law.log_weights(levels)[shares > 0] + np.log(shares[shares > 0, None])
        return np.logaddexp.reduce(logs, axis=0)

    @property
    def _exchangeable(self) -> bool:
        return self.alike

    def _check_reach(self, region: Region) -> None:
        """A copula answers for any box."""

    def _log_probability(self, region: Region) -> LogProbability:
        logs = log_boxes(self.family, region, self._evidence.rows.offsets)
        terms = np.interp(FINE_TAUS, TAUS, logs) + self._log_weights
        return LogProbability(float(np.logaddexp.reduce(terms)))

    def _refit(self, samples: list[JointSample], rng: np.random.Generator) -> list[Self | None]:
        edges, index = self._evidence.rows.edges, self._evidence.covariate_index
        design = None if index is None else index.design
        return [
            self._given(
                sample,
                _evidence(self.family, sample, edges, self.alike, _stratified(sample, design)),
            )
            for sample in samples
        ]

    def _refit_rows(self, subsets: list[np.ndarray], rng: np.random.Generator) -> list[Self | None]:
        old = self._evidence
        if self.margins._estimated or not self.alike or old.covariate_index is not None:
            return super()._refit_rows(subsets, rng)
        # Nothing then changes a row's likelihood.
        repeats = (np.bincount(old.rows.merged[rows], minlength=len(old.logs)) for rows in subsets)
        return [self._given(self._sample, old._replace(repeats=each)) for each in repeats]

    def _given(self, sample: JointSample, evidence: Evidence) -> Self | None:
        law = evidence.fit(self.law.shape, self.law.point)
        return replace(self, _sample=sample, law=law, _evidence=evidence) if law.converged else None


def fit_copulas(sample: JointSample, alike: bool, design: Design | None) -> list[MixedCopula]:
    """Each family with each shape of law, converged or not."""
    edges, layers, models = choose_edges(sample), _stratified(sample, design), []
    for family in FAMILIES:
        evidence = _evidence(family, sample, edges, alike, layers)
        laws = [evidence.fit(0)]
        laws += [evidence.fit(shape, laws[0].point) for shape in range(1, len(SHAPES))]
        models += [MixedCopula(sample, family, law, alike, evidence) for law in laws]
    return models


def _stratified(sample: JointSample, design: Design | None) -> Layers:
    if design is None:
        return None, np.zeros(len(sample.values), int), np.zeros(1)
    index = fit_index(design, sample)
    return index, *stratify(index.values(sample.covariates))


def _evidence(
    family: CopulaFamily, sample: JointSample, edges: Edges, alike: bool, layers: Layers
) -> Evidence:
    index, strata, levels = layers
    rows = bin_rows(family, sample, edges, alike, strata)
    return Evidence(rows, log_likelihoods(family, rows), np.bincount(rows.merged), index, levels)
