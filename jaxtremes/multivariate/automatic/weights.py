"""The weight that each candidate earns. The constants were set on `benchmarks/joint_laws.py`."""

import math

import numpy as np
import pandas as pd

from jaxtremes.multivariate.automatic.candidates import Candidates, roughly, tail_share
from jaxtremes.multivariate.automatic.kernel import joint_exceedances
from jaxtremes.multivariate.automatic.model import NEGLIGIBLE
from jaxtremes.multivariate.joint.sample import JointSample

_CHECKED_TAILS = np.array([1, 0.4, 0.15, 0.05])
# Copulas keep half the weight at this misfit, and lose it as this power of the misfit.
_EVEN_MISFIT = 4.5
_STEEPNESS = 4
_TAIL_TEMPERATURE = 0.5
_WORST_MISFIT = 1e4


def weigh(
    candidates: Candidates, sample: JointSample, alike: bool, rng: np.random.Generator
) -> tuple[pd.DataFrame, int]:
    """Each candidate's `weight`, `misfit` per event and `bic`; and the number of events.

    Copulas share their weight by BIC, and tail models by misfit. Tail models follow the events
    closely even where they extrapolate badly, so they only get what the copulas' misfit forfeits.
    """
    from scipy.special import softmax

    count = len(sample.values)
    events = joint_exceedances(sample.exponential, tail_share(count) * _CHECKED_TAILS, alike, rng)

    def misfits(models: dict) -> pd.Series:
        found = {name: events.misfit(model.law) for name, model in models.items()}
        return (pd.Series(found, dtype=float) / max(len(events.regions), 1)).clip(0, _WORST_MISFIT)

    rough = {name: roughly(model) for name, model in candidates.tail_models.items()}
    table = misfits(rough).to_frame("misfit").assign(bic=math.nan)
    table["weight"] = softmax(-table["misfit"] / _TAIL_TEMPERATURE)
    if candidates.copulas:
        bic = pd.Series(
            {
                name: model.free_parameters * math.log(count) - 2 * model.taus.loglik
                for name, model in candidates.copulas.items()
            }
        )
        bic = (bic - bic.min())[softmax(-bic / 2) > NEGLIGIBLE]
        misfit = misfits({name: candidates.copulas[name] for name in bic.index})
        shares = softmax(-bic / 2)
        trust = 1 / (1 + (misfit @ shares / _EVEN_MISFIT) ** _STEEPNESS)
        table["weight"] *= 1 - trust
        copulas = pd.DataFrame({"misfit": misfit, "bic": bic, "weight": trust * shares})
        table = pd.concat([table, copulas])
    table = table[["weight", "misfit", "bic"]].rename_axis("model")
    return table.sort_values("weight", ascending=False, kind="stable"), len(events.regions)
