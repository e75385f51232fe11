"""The probability of a question: as a sum of boxes, or by simulation where those are too many."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxtremes import checks
from jaxtremes.errors import FitError, FitWarning, InputError, warn
from jaxtremes.multivariate.joint.draws import log_anchors, weighted_rows
from jaxtremes.multivariate.joint.model import capped, margins_decide
from jaxtremes.multivariate.joint.outcomes import Outcome, Question, Scaled, box_count, shared_boxes
from jaxtremes.multivariate.joint.regions import LogProbability, Region, log_mixture
from jaxtremes.multivariate.margins.standard import Standard

_NOISY = 0.1
_FEW_BOXES, _MOST_BOXES = 40, 1000
# The rows drawn for an estimate, and for a replicate, whose noise only widens the interval.
_ROWS, _ROWS_IN_A_REPLICATE = 40_000, 4000
_FEWEST_HITS = 25


class Scenario(NamedTuple):
    """A share of the rows, whose values `fit` knows by their `standard` ones, if any."""

    share: float
    fit: Any
    standard: Standard | None = None

    def scaled(self, outcome: Outcome) -> Scaled:
        own = outcome
        if self.standard is not None:
            own = outcome._replace(region=Region(*map(self.standard.of, outcome.region)))
        region = own.scaled(self.fit.margins.model, self.fit.data.limiting)
        return Scaled(region, outcome.counted, outcome.spared)


def mean_levels(fit: Any, outcome: Outcome) -> Region:
    """Each column's own levels on the exponential scale, over all scenarios. None is quite zero."""
    shares = np.log([each.share for each in fit.scenarios])[:, None, None]
    levels = np.maximum([each.scaled(outcome).region for each in fit.scenarios], 1e-3)
    return Region(*-np.logaddexp.reduce(shares - levels))


def answer(fit: Any, question: Question) -> LogProbability:
    """Refuses what the model cannot say, and warns of what it says badly."""
    event, given = question
    outcomes = [event] if given is None else [event, given]
    if (cause := why_empty(fit, outcomes)) and (given is not None or event.spared):
        raise InputError(f"{cause}.")
    if cause:
        warn(f"{cause}, so the estimate is zero.", FitWarning)
        return LogProbability(-math.inf)
    value, error = log_ratio(fit, question, np.random.default_rng(0), checked=True)
    if value == -math.inf:
        warn(
            "The fitted model gives the region no mass at all. Try a lower `quantile`, or "
            "another method.",
            FitWarning,
        )
    if math.isnan(value) and given is not None:
        raise InputError("The fitted model gives no mass to what is `given`. Lower its levels.")
    if math.isnan(value):
        raise FitError("The region is too narrow for its measure to be computed. Widen it.")
    if error > _NOISY:
        warn(f"The log probability has a Monte Carlo error of {error:.2g}.", FitWarning)
    return LogProbability(value, error)


def why_empty(fit: Any, outcomes: Sequence[Outcome]) -> str:
    """Nothing, if some row could have all the outcomes."""
    causes = [_why_empty(fit, [each.scaled(x) for x in outcomes]) for each in fit.scenarios]
    return causes[0] if all(causes) else ""


def _why_empty(fit: Any, outcomes: list[Scaled]) -> str:
    names = np.array(fit.columns)
    for region, _, spared in outcomes:
        if (beyond := region.lower == np.inf).sum() > spared:
            end = "the uncertain endpoint fitted to" if fit.margins.estimated else "the range of"
            return f"The level of {checks.listing(names[beyond])} is beyond {end} its margin"
        if (none := (region.lower >= region.upper) & ~beyond).any():
            return f"The margin of {checks.listing(names[none])} has no value within its levels"
    if len(outcomes) > 1 and box_count(outcomes) <= _MOST_BOXES and not shared_boxes(outcomes):
        return "The event contradicts what is `given`: no row can be in both"
    return ""


def log_ratio(
    fit: Any, question: Question, rng: np.random.Generator, checked: bool = False
) -> LogProbability:
    """Of the event, over what is given. Without checks it is rougher, for a replicate."""
    event, given = question
    if given is None:
        return _log_mass(fit, [event], rng, checked)
    both, under = (_log_mass(fit, each, rng, checked) for each in ([event, given], [given]))
    ratio = both.value - under.value
    return LogProbability(0.0 if ratio > 0 else ratio, math.hypot(both.error, under.error))


def _log_mass(
    fit: Any, outcomes: list[Outcome], rng: np.random.Generator, checked: bool
) -> LogProbability:
    rows = max((_ROWS if checked else _ROWS_IN_A_REPLICATE) // len(fit.scenarios), 500)
    parts = [
        (each.share, *_within(each.fit, [each.scaled(x) for x in outcomes], rows, rng, checked))
        for each in fit.scenarios
    ]
    found = parts[0][1:] if len(parts) == 1 else log_mixture(*np.transpose(parts))
    return LogProbability(*map(float, found))


def _within(
    fit: Any, outcomes: list[Scaled], rows: int, rng: np.random.Generator, checked: bool
) -> LogProbability:
    if (count := box_count(outcomes)) > _FEW_BOXES and (fit.can_draw or count > _MOST_BOXES):
        anchors = min((log_anchors(fit, each, checked) for each in outcomes), key=lambda x: x.total)
        if anchors.total == -math.inf:
            return LogProbability(-math.inf)
        weights = weighted_rows(fit, anchors, outcomes, rows, rng)[1]
        enough = np.count_nonzero(weights) >= (_FEWEST_HITS if checked else 1)
        if enough or (count > _MOST_BOXES and not checked):
            mean = max(weights.mean(), 0.5 / rows / len(anchors.places))
            return LogProbability(anchors.total + math.log(mean), weights.std() / mean / rows**0.5)
        if count > _MOST_BOXES:
            raise InputError(
                f"The event is too rare to simulate, and can happen in {count:,} ways, too many to "
                "add up. Lower `at_least` or the levels, or name fewer columns."
            )
    logs = [_log_box(fit, box, checked) for box in shared_boxes(outcomes)]
    if len(logs) < 2:
        return logs[0] if logs else LogProbability(-math.inf)
    value, error = log_mixture(np.ones(len(logs)), *np.transpose(logs))
    return LogProbability(min(value, 0.0), error)


def _log_box(fit: Any, box: Region, checked: bool) -> LogProbability:
    if checked and not margins_decide(box, fit.data.limiting):
        fit.check_reach(box)
    return capped(fit.model.law, box, fit.data.limiting)
