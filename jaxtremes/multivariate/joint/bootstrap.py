"""The bootstrap of whole rows, or of runs of them."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtremes.multivariate.joint.answers import log_ratio
from jaxtremes.multivariate.joint.model import log_ceiling, margins_decide
from jaxtremes.multivariate.joint.outcomes import Outcome, Question
from jaxtremes.multivariate.joint.refits import refit_margins, refit_rows, scaled_for, unchecked
from jaxtremes.numerics.resampling import bootstrap_rows, spread_normals
from jaxtremes.progress import progress

# Replicates are fitted this many at a time, so that one compiled program serves any number.
BATCH = 8
_FEWEST_FOR_BIAS = 8


class Bootstrap(NamedTuple):
    size: int
    block: int
    """Rows are drawn in runs of this length, which wrap around the end of the table."""
    rng: np.random.Generator

    def batches(self, count: int) -> Iterator[list[np.ndarray]]:
        """The row numbers of each replicate."""
        for first in progress(range(0, self.size, BATCH), "Bootstrap"):
            yield list(bootstrap_rows(self.rng, count, min(BATCH, self.size - first), self.block))


def question_draws(fit: Any, question: Question, bootstrap: Bootstrap) -> np.ndarray:
    """Log probabilities. A family may have a quicker way for a single box."""
    if question.given is None and not question.event.spared and not fit.margins_vary:
        return log_draws(fit, question.event, bootstrap)
    rng = bootstrap.rng
    logs = corrected(replicas(fit, bootstrap), lambda x: log_ratio(x, question, rng).value)
    return np.minimum(logs + shared_error(fit, question, rng) * spread_normals(len(logs), rng), 0)


@functools.singledispatch
def shared_error(fit: Any, question: Question, rng: np.random.Generator) -> float:
    """The standard deviation of an error in the log probability that no refit shows."""
    return 0.0


@functools.singledispatch
def replicas(fit: Any, bootstrap: Bootstrap) -> Iterator[tuple[Any, Any]]:
    """For each bootstrap sample: the model that is refitted, and its refit or None."""
    for batch in bootstrap.batches(fit.nobs):
        yield from ((fit, each) for each in refit_rows(fit, batch, bootstrap.rng))


def corrected(pairs: Iterable[tuple[Any, Any]], answer: Callable[[Any], float]) -> np.ndarray:
    """The answers of `replicas`, without the bias that their gaps from their own models show."""
    known = functools.cache(answer)
    own, logs = np.transpose([(known(a), np.nan if b is None else answer(b)) for a, b in pairs])
    own = np.where(np.isfinite(own), own, np.nan)
    return np.where(np.isnan(own), logs, own + without_bias(logs - own, 0))


@functools.singledispatch
def log_draws(fit: Any, region: Outcome, bootstrap: Bootstrap) -> Float[np.ndarray, " size"]:
    """Log probabilities of a region in the data's units. NaN marks a failed refit."""
    limiting, alone = fit.data.limiting, region.bounded.sum() < 2 or not fit.margins.estimated
    if not (margins_decide(scaled_for(fit, region), limiting) and alone):
        return corrected_replicates(fit, region, bootstrap)
    refits = (refit_margins(fit, rows) for batch in bootstrap.batches(fit.nobs) for rows in batch)
    return np.array(
        [
            log_ceiling(scaled_for(fit, region, each), limiting) if each else np.nan
            for each in refits
        ]
    )


@functools.singledispatch
def corrected_replicates(fit: Any, region: Outcome, bootstrap: Bootstrap) -> np.ndarray:
    logs = without_bias(replicates(fit, region, bootstrap), unchecked(fit, region))
    return under_ceiling(fit, region, logs)


def under_ceiling(fit: Any, region: Outcome, logs: np.ndarray) -> np.ndarray:
    ceiling = log_ceiling(scaled_for(fit, region), fit.data.limiting)
    uncertain = fit.margins.estimated and region.region.bounded.any()
    return np.minimum(logs, 0 if uncertain else ceiling)


@functools.singledispatch
def replicates(fit: Any, region: Outcome, bootstrap: Bootstrap) -> np.ndarray:
    return np.array([unchecked(each, region) for _, each in replicas(fit, bootstrap)])


def without_bias(logs: np.ndarray, estimate: float) -> np.ndarray:
    """Replicates of a log probability, moved to centre on the bias-corrected estimate.

    Noise lowers an estimate of a rare joint event, and lowers its replicates by as much again.

    >>> without_bias(np.arange(-14.0, -5), -9.5)[[0, 4, -1]].tolist()
    [-13.0, -9.0, -5.0]
    """
    found = logs[~np.isnan(logs)]
    if (
        len(found) < _FEWEST_FOR_BIAS
        or not np.isfinite([estimate, middle := np.median(found)]).all()
    ):
        return logs
    return logs + 2 * (np.clip(estimate, found.min(), found.max()) - middle)
