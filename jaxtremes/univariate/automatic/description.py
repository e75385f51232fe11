"""What `fit_tail` chose and why, as tables and in words."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.univariate.automatic.component import Component

# With fewer degrees of freedom than this in all, a covariate counts as shrunk away.
_SHRUNK_AWAY = 1.5


def effect_table(components: Sequence[Component], covariates: Sequence[str]) -> pd.DataFrame:
    columns = ["threshold_edf", "scale_edf", "shape_probability"]
    mean = np.mean([component.effects for component in components], axis=0)
    return pd.DataFrame(mean, pd.Index(covariates, name="covariate"), columns)


def threshold_table(components: Sequence[Component], sign: int) -> pd.DataFrame:
    parts = [
        pd.DataFrame(
            {
                "rate": each.counts / each.inner,
                "count": each.counts,
                "shape": each.curves.shape[:, -1],
            }
        )
        for each in components
    ]
    rungs = pd.concat(parts).groupby("rate")
    shapes = rungs["shape"]
    columns = {
        "exceedances": rungs["count"].first(),
        "weight": rungs.size() / sum(map(len, parts)),
        "shape": shapes.median(),
        "lower": shapes.quantile(0.025),
        "upper": shapes.quantile(0.975),
    }
    table = pd.DataFrame(columns)[::-1]
    return table.set_axis(pd.Index(1 - table.index if sign > 0 else table.index, name="quantile"))


def describe(
    heading: str,
    notes: Sequence[str],
    components: Sequence[Component],
    effects: pd.DataFrame,
    thresholds: pd.DataFrame,
) -> Summary:
    ladder = (
        f"No one threshold is trusted. A generalized Pareto tail is fitted beyond each of "
        f"{len(thresholds)}, and they are averaged, with more weight on the extreme ones, which "
        "are less biased. A shape that drifts down this table means that the tail settles slowly, "
        "and that far extrapolation is less sure. Each shape has its 95% interval."
    )
    return paragraphs(
        heading,
        *map(_wrapped, [" ".join(filter(None, notes)), _on_covariates(components, effects)]),
        effects.round(2).rename_axis(None),
        _wrapped(ladder),
        thresholds.reset_index()
        .round(dict.fromkeys(["weight", "shape", "lower", "upper"], 3))
        .to_string(index=False, formatters={"quantile": "{:.4f}".format}),
    )


def _on_covariates(components: Sequence[Component], effects: pd.DataFrame) -> str:
    if effects.empty:
        return "There are no covariates, so all rows share one law."
    moves_shape = effects["shape_probability"] > 0.5
    kept = (effects["threshold_edf"] + effects["scale_edf"] > _SHRUNK_AWAY) | moves_shape
    shares = ", ".join(f"{component.rate:.0%}" for component in components)
    sentences = [
        f"The covariates' effects are learned from low thresholds ({shares} of rows lie "
        "beyond), and from their excesses. Each term is shrunk as far as its marginal "
        "likelihood says; its effective degrees of freedom (edf) are what is left.",
        f"The data support {checks.listing(effects.index[kept]) or 'no covariate'}.",
        f"Little or nothing is left of {checks.listing(effects.index[~kept])}."
        if kept.any() and not kept.all()
        else "",
        "Models of the shape are weighted by their evidence, which favours",
        f"one that depends on {checks.listing(effects.index[moves_shape])}."
        if moves_shape.any()
        else "a constant.",
        f"{fringe:,} rows at the far ends of a covariate inform those effects, but not the tail "
        "below, which all rows share."
        if (fringe := len(components[0].table) - components[0].inner)
        else "",
    ]
    return " ".join(filter(None, sentences))


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100)
