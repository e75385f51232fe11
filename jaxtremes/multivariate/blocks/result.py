"""A product of independent blocks of columns, each with its own model."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import FitWarning, InputError, warn
from jaxtremes.multivariate.joint.bootstrap import Bootstrap
from jaxtremes.multivariate.joint.regions import Region
from jaxtremes.multivariate.joint.result import JointModel, LogProbability
from jaxtremes.multivariate.joint.sample import FEWEST_EXCEEDANCES, JointSample
from jaxtremes.multivariate.margins.result import Margins
from jaxtremes.multivariate.structure.independence import check_independence
from jaxtremes.regression.summary import Summary, paragraphs


@dataclass(frozen=True, eq=False, repr=False)
class BlockProduct(JointModel):
    """The result of `combine_blocks`."""

    blocks: tuple[JointModel, ...]

    @functools.cached_property
    def independence(self) -> pd.DataFrame:
        """For each two blocks: correlations of their ranks, exceedances and strength of dependence.

        `doubtful` marks a pair for which one of the three is significant.
        """
        return check_independence(self._sample.exponential, self._places)

    def summary(self) -> Summary:
        """The check of independence, and each block's own summary."""
        if (count := len(self.blocks)) == 1:
            return paragraphs(self.blocks[0].summary(), self._sample.note)
        parts = (f"Block {k} of {count}. {each.summary()}" for k, each in enumerate(self.blocks, 1))
        verdict = self._doubt() or "No dependence between the blocks was found."
        heading = self._heading(f"{count} independent blocks")
        return paragraphs(heading, self._sample.note, verdict, *parts)

    def __repr__(self) -> str:
        sizes = [len(block.columns) for block in self.blocks]
        return f"{type(self).__name__}(block sizes {sizes}, {self.nobs} rows)"

    @functools.cached_property
    def _places(self) -> list[list[int]]:
        return [[self.columns.index(name) for name in block.columns] for block in self.blocks]

    def _doubt(self) -> str:
        doubtful = self.independence.query("doubtful").drop(columns="doubtful").stack()
        if doubtful.empty:
            return ""
        first, second, kind = worst = doubtful.abs().idxmax()
        what = "strengths of dependence" if kind == "strength" else kind
        return (
            f"Independence is doubtful for {len(doubtful) // 3} of {len(self.independence)} pairs "
            f"of blocks: the {what} of blocks {first} and {second} have a correlation of "
            f"{doubtful[worst]:.2f}. A probability that spans blocks may be too "
            f"{'low' if doubtful[worst] > 0 else 'high'}, and its interval does not allow for that."
        )

    def _warn_of_doubt(self) -> Self:
        if doubt := self._doubt():
            warn(doubt, FitWarning)
        return self

    def _parts(self, region: Region) -> Iterator[tuple[JointModel, Region]]:
        for block, places in zip(self.blocks, self._places, strict=True):
            if (part := region.select(places)).bounded.any():
                yield block, part

    def _check_reach(self, region: Region) -> None:
        for block, part in self._parts(region):
            if not block._margins_decide(part):
                block._check_reach(part)

    def _log_probability(self, region: Region) -> LogProbability:
        values, errors = zip(*(b._capped(part) for b, part in self._parts(region)), strict=True)
        return LogProbability(sum(values), math.hypot(*errors))

    def _log_draws(self, region: Region, bootstrap: Bootstrap) -> np.ndarray:
        """Independent blocks can be resampled apart."""
        return np.sum([block._log_draws(part, bootstrap) for block, part in self._parts(region)], 0)

    def _refit(self, samples: list[JointSample], rng: np.random.Generator) -> list[Self | None]:
        refits = [
            block._refit([sample.select(places) for sample in samples], rng)
            for block, places in zip(self.blocks, self._places, strict=True)
        ]
        return [
            replace(self, _sample=sample, blocks=tuple(blocks)) if all(blocks) else None
            for sample, *blocks in zip(samples, *refits, strict=True)
        ]


def combine_blocks(*models: JointModel) -> BlockProduct:
    """One joint model from models of different columns, which are taken to be independent.

    That is checked on the rows that all of them were fitted to, with a warning if it is doubtful.
    """
    if len(models) == 1 and isinstance(models[0], list | tuple):
        models = tuple(models[0])
    if len(models) < 2 or not all(isinstance(model, JointModel) for model in models):
        raise InputError("Give two or more fitted joint models, each of its own columns.")
    names = pd.Index([name for model in models for name in model.columns])
    if not names.is_unique:
        repeated = checks.listing(names[names.duplicated()].unique())
        raise InputError(f"Blocks cannot share columns, but {repeated} are in more than one.")
    samples = [model._sample for model in models]
    if any(sample.limiting for sample in samples):
        raise InputError("A model of generalized Pareto draws has no margins to be a block with.")
    index, rows = _shared_rows([sample.covariates.index for sample in samples])
    pairs = list(zip(samples, rows, strict=True))
    covariates = pd.concat([s.covariates.iloc[r].reset_index(drop=True) for s, r in pairs], axis=1)
    sample = JointSample(
        Margins(tuple(names), tuple(law for each in samples for law in each.margins._laws)),
        np.hstack([each.values[own] for each, own in pairs]),
        np.hstack([each.exponential[own] for each, own in pairs]),
        covariates.loc[:, ~covariates.columns.duplicated()].set_axis(index),
        max(len(each.values) + each.dropped for each in samples) - len(index),
        "",
    )
    return BlockProduct(sample, models)._warn_of_doubt()


def _shared_rows(indexes: list[pd.Index]) -> tuple[pd.Index, list[np.ndarray]]:
    """The labels that all blocks have, and their places in each."""
    if all(index.equals(indexes[0]) for index in indexes):
        return indexes[0], [np.arange(len(indexes[0]))] * len(indexes)
    if not all(index.is_unique for index in indexes):
        raise InputError("The blocks have different rows, and repeated labels cannot match them.")
    shared = functools.reduce(pd.Index.intersection, indexes)
    if len(shared) < FEWEST_EXCEEDANCES:
        raise InputError(
            f"The blocks share {len(shared)} row labels, too few to check their independence. Fit "
            "them to columns of one table."
        )
    return shared, [index.get_indexer(shared) for index in indexes]
