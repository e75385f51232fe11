"""Plots for an attribution study: an event in two climates, and the synthesis of many estimates."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.plot.canvas import ALERT, GUIDE, LINE, canvas, escape_math
from jaxtremes.plot.return_periods import (
    default_periods,
    interval_label,
    label_periods,
    require_tail,
)
from jaxtremes.univariate.tails.inputs import read_climates
from jaxtremes.univariate.tails.result import TailResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A curve at one row of covariates needs no search, so it can have many points.
_CURVE_POINTS = 30
# The curves run on to the event's period, but not beyond this many years.
_LONGEST_PERIOD = 1e5
# Each quantity's label, and its value where nothing has changed.
_QUANTITIES = {
    "probability_ratio": ("Probability ratio", 1),
    "intensity_change": ("Change in intensity", 0),
    "relative_change": ("Change in intensity (%)", 0),
}
_GROUP_COLOURS = {"observations": LINE, "models": ALERT}


def attribution(
    fit: TailResult,
    event: float,
    factual: Any,
    counterfactual: Any,
    level: float = 0.95,
    method: str = "posterior",
    ax: "Axes | None" = None,
    **options: Any,
) -> "Figure":
    """Draw the return levels of two climates, with a line at the event.

    The horizontal gap between the curves at the event shows the probability ratio, and the vertical
    gap the change in intensity.

    Args:
        fit: A fitted tail with covariates.
        event: The value of the response that was observed.
        factual: One row of covariates for the climate as it is.
        counterfactual: One row of covariates for the climate to compare it with.
        level: The confidence level of the bands.
        method: The kind of interval: "posterior", "delta", "profile" or "bootstrap".
        ax: Matplotlib axes to draw on; by default a new figure's.
        **options: Further arguments for the fit's `return_level`.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> import numpy as np
        >>> import jaxtremes as jx
        >>> warming = np.linspace(0, 1.2, 70)
        >>> heat = {"warming": warming, "t": np.random.default_rng(0).gumbel(30 + 2 * warming)}
        >>> fit = jx.fit_maxima(heat, "t", location="warming")
        >>> jx.plot.attribution(fit, 35, {"warming": 1.2}, {"warming": 0}).savefig("climates.png")
    """
    event = checks.number(event, "event")
    climates = read_climates(require_tail(fit), factual=factual, counterfactual=counterfactual)
    source = fit.level_source(new=climates)
    definition = options.get("definition") or source.periods.default
    source.periods.require_rows_per_year(source.record.doubt)
    at_event = fit.return_period(event, level, new=climates, **options)["estimate"].to_numpy()
    longest = at_event[at_event < _LONGEST_PERIOD].max(initial=0)
    periods = default_periods(source, definition, longest, _CURVE_POINTS)
    curves = fit.return_level(list(periods), level, method, new=climates, **options)

    figure, ax = canvas(ax)
    differing = [name for name in climates if climates[name].nunique() > 1]
    styles = [("Factual", ALERT, "-"), ("Counterfactual", LINE, "--")]
    for row, (name, colour, dashes) in enumerate(styles):
        curve = curves.xs(row, level=1)
        label = escape_math(f"{name}: {describe_climate(climates.loc[[row], differing])}")
        ax.fill_between(periods, curve["lower"], curve["upper"], color=colour, alpha=0.15, lw=0)
        ax.plot(periods, curve["estimate"], color=colour, linestyle=dashes, label=label.strip(": "))
        if periods[0] <= at_event[row] <= periods[-1]:
            ax.plot(at_event[row], event, "o", color=colour, zorder=3)
    ax.axhline(event, color=GUIDE, linewidth=0.8, label=f"Event: {event:g}")
    ax.fill_between([], [], color=GUIDE, alpha=0.15, label=f"{interval_label(fit, level, method)}s")
    label_periods(ax, fit)
    return figure


def describe_climate(row: pd.DataFrame) -> str:
    """Write one row of covariates as in "year = 2020, phase = warm"."""
    values = {name: column.iloc[0] for name, column in row.items()}
    return ", ".join(
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in values.items()
    )


def synthesis(table: pd.DataFrame, ax: "Axes | None" = None) -> "Figure":
    """Draw each data set's and each model's interval as a bar, with their synthesis below.

    Args:
        table: The result of `synthesise`.
        ax: Matplotlib axes to draw on; by default a new figure's.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> import pandas as pd
        >>> import jaxtremes as jx
        >>> runs = pd.DataFrame({"estimate": [2, 2.2], "lower": [1, 1.1], "upper": [4, 4.4]})
        >>> jx.plot.synthesis(jx.synthesise(None, runs)).savefig("synthesis.png")
    """
    label, no_change = _QUANTITIES[require_synthesis(table).attrs["quantity"]]
    figure, ax = canvas(ax)
    if no_change == 1:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
    # The axis is scaled to the finite values, and an unbounded interval then runs to its edge.
    values = table.to_numpy()
    shown = values[np.isfinite(values) & ((values > 0) | (no_change == 0))]
    ax.plot(np.append(shown, no_change), np.zeros(len(shown) + 1), linestyle="none")
    limits = ax.get_xlim()
    names = []
    for row, ((group, source), (estimate, *ends)) in enumerate(table.iterrows()):
        is_combined = group == "synthesis"
        colour = _GROUP_COLOURS.get(source if is_combined else group, GUIDE)
        opacity = 1 if is_combined else 0.45
        ax.hlines(row, *np.clip(ends, *limits), color=colour, linewidth=7, alpha=opacity)
        ax.plot(estimate, row, "o", color="white", markeredgecolor="black")
        if is_combined:
            source = f"All {source}" if source in _GROUP_COLOURS else f"Synthesis, {source}"
        names.append(escape_math(str(source)))
    ax.axvline(no_change, color=GUIDE, linewidth=0.8, linestyle="--")
    ax.set_yticks(range(len(table)), names)
    interval = f"{100 * table.attrs['level']:g}% intervals"
    ax.set(xlim=limits, ylim=(len(table) - 0.5, -0.5), xlabel=f"{label}, with {interval}")
    return figure


def require_synthesis(table: Any) -> pd.DataFrame:
    """Return the table, or raise an `InputError` if `synthesise` did not make it."""
    if not isinstance(table, pd.DataFrame) or table.attrs.get("quantity") not in _QUANTITIES:
        raise InputError(f"Expected the result of `synthesise`, not {type(table).__name__}.")
    return table
