"""Plots of a design life's risk, of the expected shortfall and of the losses to a layer."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.plot.canvas import canvas, draw_curve, literal
from jaxtremes.plot.return_periods import interval_label, require_tail
from jaxtremes.univariate.tails.door import read_life
from jaxtremes.univariate.tails.result import TailResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RISKS = np.geomspace(0.01, 0.6, 12)
_POINTS = 16


def design_life(
    fit: TailResult,
    years: float | None = None,
    level: float = 0.95,
    method: str = "posterior",
    ax: "Axes | None" = None,
    **options: Any,
) -> "Figure":
    """Draw the level against its chance of being exceeded in a design life.

    Args:
        fit: A fitted tail, as from `fit_tail`, `fit_pot` or `fit_maxima`.
        years: The length of that life.
        level: The probability of the intervals.
        method: For the intervals: "posterior", "delta", "profile" or "bootstrap".
        ax: Matplotlib axes to draw on; by default a new figure's.
        **options: For the fit's `design_life_level`.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> import jaxtremes as jx
        >>> fit = jx.fit_pot(jx.datasets.simulate_utopia(3000), "Y", 60, per_year=300)
        >>> jx.plot.design_life(fit, years=50).savefig("life.png")
    """
    model, life = require_tail(fit), read_life(years, options.get("over"))
    # The shortest period that the model describes limits the chance in a short life.
    often = model.largest_reliable_tail() * model.periods.require_year()
    risks = _RISKS * min(1, -np.expm1(-life * often / 2) / _RISKS[-1])
    curve = _one_curve(model.design_life_level(risks, life, level, method, **options))
    figure, ax = canvas(ax)
    draw_curve(ax, curve, "Estimate", interval_label(fit, level, method))
    ax.set(xscale="log", xlabel=f"Chance of at least one exceedance in {life:g} years")
    ax.xaxis.set_major_formatter(lambda chance, _: f"{100 * chance:g}%")
    _finish(ax, model.response)
    return figure


def expected_shortfall(
    fit: TailResult,
    new: Any = None,
    level: float = 0.95,
    method: str = "posterior",
    ax: "Axes | None" = None,
    **options: Any,
) -> "Figure":
    """Draw the expected shortfall and the quantile, out to ten times the record.

    Args:
        fit: A fitted tail, as from `fit_tail`, `fit_pot` or `fit_maxima`.
        new: One row of covariates, if the fit has any.
        level: The probability of the intervals.
        method: For the intervals: "posterior", "delta", "profile" or "bootstrap".
        ax: Matplotlib axes to draw on; by default a new figure's.
        **options: For the fit's `expected_shortfall`.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> import jaxtremes as jx
        >>> fit = jx.fit_pot(jx.datasets.simulate_utopia(3000), "Y", 60, per_year=300)
        >>> jx.plot.expected_shortfall(fit, size=1000).savefig("shortfall.png")
    """
    model = require_tail(fit)
    if len(row := model.asked_rows(new)) != 1:
        raise InputError("The plot is of one curve: give the covariates of one row in `new`.")
    first = min(model.largest_reliable_tail() / model.periods.peak_share, 0.5)
    tails = np.geomspace(first, 0.1 / max(len(model.table), 10), _POINTS)
    chances = 1 - tails if model.tail == "upper" else tails
    shortfall = model.expected_shortfall(chances, row, level, method, **options).set_axis(tails)
    figure, ax = canvas(ax)
    _draw_unbounded(ax, shortfall, "Expected shortfall", interval_label(fit, level, method))
    draw_curve(ax, model.quantile(chances, row).set_axis(tails), "Quantile", None, 1)
    ax.set(xscale="log", xlabel="Chance of a value beyond the quantile")
    ax.invert_xaxis()
    _finish(ax, model.response)
    return figure


def layer_loss(
    fit: TailResult,
    attachments: Any,
    limit: float | None = None,
    level: float = 0.95,
    method: str = "posterior",
    ax: "Axes | None" = None,
    **options: Any,
) -> "Figure":
    """Draw the expected loss to a layer, against its attachment.

    Args:
        fit: A fitted tail, as from `fit_tail`, `fit_pot` or `fit_maxima`.
        attachments: The values beyond which the layer pays.
        limit: The most that it pays; by default there is no limit.
        level: The probability of the intervals.
        method: For the intervals: "posterior", "delta", "profile" or "bootstrap".
        ax: Matplotlib axes to draw on; by default a new figure's.
        **options: For the fit's `layer_loss`.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> import jaxtremes as jx
        >>> fit = jx.fit_pot(jx.datasets.simulate_utopia(3000), "Y", 60, per_year=300)
        >>> jx.plot.layer_loss(fit, [80, 100, 120], limit=20, size=1000).savefig("layers.png")
    """
    found = require_tail(fit).layer_loss(attachments, limit, level, method, **options)
    curve, (figure, ax) = _one_curve(found).sort_index(), canvas(ax)
    band = interval_label(fit, level, method)
    if len(checks.several(attachments, "attachments")) > 1:
        _draw_unbounded(ax, curve, "Estimate", band)
    else:
        ax.plot([curve.index[0]] * 2, curve.iloc[0, 1:], "_-", label=band)
        ax.plot(curve.index, curve["estimate"], "o", label="Estimate")
    cover = "without a limit" if limit is None else f"with a limit of {limit:g}"
    ax.set(xlabel=f"Attachment point, {cover}")
    ax.set_ylim(bottom=0)
    _finish(ax, f"Expected loss to the layer in one {'year' if options.get('yearly') else 'row'}")
    return figure


def _one_curve(found: pd.DataFrame) -> pd.DataFrame:
    if found.index.nlevels > 1:
        raise InputError("The plot is of one curve. For given covariates, pass a row as `over`.")
    return found


def _draw_unbounded(ax: "Axes", curve: pd.DataFrame, label: str, band: str) -> None:
    """An infinite end runs off the plot."""
    finite = curve.to_numpy()[np.isfinite(curve.to_numpy())]
    if len(finite) in (0, curve.size):
        draw_curve(ax, curve, label, band)
        return
    low, high, room = finite.min(), finite.max(), np.ptp(finite) or abs(finite[0])
    ends = [low - room * np.isneginf(curve).any(axis=None), high + room]
    shown = curve.assign(**{end: curve[end].clip(*ends) for end in ("lower", "upper")})
    draw_curve(ax, shown, label, f"{band}, with an infinite end")
    ax.set_ylim(ends[0] - 0.3 * room * (ends[0] == low), ends[1])


def _finish(ax: "Axes", label: str) -> None:
    ax.set_ylabel(literal(label))
    ax.legend(frameon=False)
