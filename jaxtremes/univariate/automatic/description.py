"""What `fit_tail` chose and why, as tables and in words."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.univariate.annual.kernel import MAXIMA, PEAKS, SEASONS
from jaxtremes.univariate.annual.model import AnnualLaw
from jaxtremes.univariate.automatic.component import Component

# With fewer degrees of freedom than this in all, a covariate counts as shrunk away.
_SHRUNK_AWAY = 1.5


def effect_table(components: Sequence[Component], covariates: Sequence[str]) -> pd.DataFrame:
    columns = ["threshold_edf", "scale_edf", "shape_probability"]
    mean = (
        np.mean([each.effects for each in components], axis=0) if covariates else np.empty((0, 3))
    )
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
    table = _shapes_by(pd.concat(parts), "rate")[::-1]
    return table.set_axis(pd.Index(1 - table.index if sign > 0 else table.index, name="quantile"))


def member_table(law: AnnualLaw, sign: int) -> pd.DataFrame:
    draws = pd.DataFrame(
        {"member": law.member, "count": law.sizes[law.member], "shape": law.shape[0]}
    )
    table = _shapes_by(draws, "member")
    table.insert(0, "threshold", sign * law.thresholds)
    table.insert(0, "fit", law.kinds)
    return table


def _shapes_by(draws: pd.DataFrame, column: str) -> pd.DataFrame:
    groups = draws.groupby(column)
    shapes = groups["shape"]
    columns = {
        "exceedances": groups["count"].first(),
        "weight": groups.size() / len(draws),
        "shape": shapes.median(),
        "lower": shapes.quantile(0.025),
        "upper": shapes.quantile(0.975),
    }
    return pd.DataFrame(columns)


def shape_in_brief(shapes: np.ndarray) -> str:
    return "shape {:.2f} ({:.2f} to {:.2f})".format(*np.quantile(shapes, [0.5, 0.025, 0.975]))


def members_in_brief(law: AnnualLaw, sign: int) -> str:
    parts = [
        f"a GPD of the events' peaks{' by season' * (SEASONS in law.kinds)}" * (PEAKS in law.kinds),
        f"a GEV of the annual {'maxima' if sign > 0 else 'minima'}" * (MAXIMA in law.kinds),
    ]
    named = " and ".join(filter(None, parts))
    return f"{'the average of ' * all(parts)}{named}, with {shape_in_brief(law.shape[0])}"


def members_in_full(law: AnnualLaw, sign: int, centre: float, spread: float) -> list[str]:
    censored = "A GEV takes the years within its threshold as censored. " * (MAXIMA in law.kinds)
    text = (
        f"Return levels are from {members_in_brief(law, sign)}. {censored}The shape's prior is "
        f"Student's t, at {centre:.2f} with a scale of {spread:.2f}."
    )
    return [wrapped(text), _printed(member_table(law, sign), "threshold", "{:.4g}")]


def describe_rows(
    components: Sequence[Component], effects: pd.DataFrame, thresholds: pd.DataFrame
) -> list[Any]:
    """Paragraphs on the law of one row."""
    ladder = (
        f"No one threshold is trusted. A generalized Pareto tail is fitted beyond each of "
        f"{len(thresholds)}, and they are averaged, with more weight on the extreme ones, which "
        "are less biased. A shape that drifts down this table means that the tail settles slowly, "
        "and that far extrapolation is less sure. Each shape has its 95% interval."
    )
    return [
        wrapped(_on_covariates(components, effects)),
        effects.round(2).rename_axis(None),
        wrapped(ladder),
        _printed(thresholds.reset_index(), "quantile", "{:.4f}"),
    ]


def _printed(table: pd.DataFrame, column: str, style: str) -> str:
    rounded = table.round(dict.fromkeys(["weight", "shape", "lower", "upper"], 3))
    return rounded.to_string(index=False, formatters={column: style.format})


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


def wrapped(text: str) -> str:
    return textwrap.fill(text, 100)
