"""How a far quantile of `fit_tail` moves with each covariate, and with each pair that interacts."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.plot.canvas import BAND, GUIDE, LINE, literal, panel_grid, require
from jaxtremes.tables.columns import as_numbers, kind_of
from jaxtremes.univariate.automatic.result import TailFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TAIL = 0.01
_LINE_POINTS, _SURFACE_POINTS, _SHOWN_ROWS = 32, 12, 600
_MOST_IN_LEGEND = 10


def effects(fit: TailFit, probability: float | None = None, level: float = 0.95) -> "Figure":
    """Draw a quantile against each covariate, and against each pair that interacts.

    The other covariates stay at their median or commonest level. Dots mark where the data lie.

    Args:
        fit: The result of `fit_tail`, with covariates.
        probability: That of the quantile: by default 0.99, or 0.01 for a lower tail.
        level: The probability of the intervals.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> import jaxtremes as jx
        >>> days = jx.datasets.simulate_utopia(3000)
        >>> jx.plot.effects(jx.fit_tail(days, "Y", ["V3"])).savefig("effects.png")
    """
    require(fit, TailFit, "fit_tail")
    if not fit.covariates:
        raise InputError("The fit has no covariates, so there are no effects to plot.")
    tail = min(_TAIL, fit.rate / 2)
    if probability is None:
        probability = 1 - tail if fit.tail == "upper" else tail
    probability, table = checks.probability(probability, "probability"), fit.table.iloc[:, 1:]
    typical = pd.DataFrame({name: _typical(column) for name, column in table.items()})
    label = literal(f"{probability:g} quantile of {fit.response}")

    terms = [*((name,) for name in fit.covariates), *fit.interactions.index]
    figure, axes = panel_grid(len(terms))
    for ax, term in zip(axes, terms, strict=True):
        # A number goes along the bottom.
        names = sorted(term, key=lambda name: _has_levels(table[name]))
        surface = len(names) == 2 and not _has_levels(table[names[1]])
        grids = [_grid(table[n], _SURFACE_POINTS if surface else _LINE_POINTS) for n in names]
        rows = grids[0] if len(grids) == 1 else grids[1].merge(grids[0], how="cross")
        rows = rows.merge(typical.drop(columns=names), how="cross")
        found = fit.quantile(probability, rows, level).to_numpy().reshape(-1, len(grids[0]), 3)
        if surface:
            _surface(figure, ax, grids, found[..., 0], table[names].dropna(), label)
        else:
            _curves(ax, grids, found)
            ax.set_ylabel(label)
        ax.set_xlabel(literal(names[0]))
        if kind_of(table[names[0]]) == "dates" or len(ax.get_xticks()) > _MOST_IN_LEGEND:
            ax.tick_params("x", labelrotation=90)
        ax.set_title(literal(" with ".join(term)), fontsize="medium")
    low, high = zip(*(ax.get_ylim() for ax in axes[: len(fit.covariates)]), strict=True)
    for ax in axes[: len(fit.covariates)]:
        ax.set_ylim(min(low), max(high))
    return figure


def _has_levels(column: pd.Series) -> bool:
    return kind_of(column) not in ("numbers", "dates") or column.nunique() < 3


def _typical(column: pd.Series) -> Any:
    known = column.dropna()
    if _has_levels(column):
        return known.mode().array[:1]
    return known.sort_values().array[[len(known) // 2]]


def _grid(column: pd.Series, points: int) -> pd.DataFrame:
    """Observed values, spread evenly over the range and over the ranks."""
    distinct = column.dropna().drop_duplicates()
    if _has_levels(column):
        return distinct.sort_values(key=lambda values: values.astype(str)).to_frame()
    distinct = distinct.sort_values()
    values = as_numbers(distinct)
    even = np.searchsorted(values, np.linspace(values[0], values[-1], points))
    ranks = np.linspace(0, len(values) - 1, points).astype(int)
    return distinct.iloc[np.union1d(np.minimum(even, len(values) - 1), ranks)].to_frame()


def _curves(ax: "Axes", grids: list[pd.DataFrame], found: np.ndarray) -> None:
    """One curve with its band, or one for each level of a second covariate."""
    x, several = grids[0].iloc[:, 0], len(grids) > 1
    for number, (estimate, lower, upper) in enumerate(found.transpose(0, 2, 1)):
        colour = f"C{number}" if several else LINE
        style: dict[str, Any] = {"color": colour, "label": literal(str(grids[-1].iloc[number, 0]))}
        if _has_levels(x):
            places = np.arange(len(x)) + 0.5 * ((number + 0.5) / len(found) - 0.5)
            ax.errorbar(places, estimate, [estimate - lower, upper - estimate], fmt="o", **style)
            ax.set_xticks(range(len(x)), [literal(str(each)) for each in x])
            ax.set_xlim(-0.5, len(x) - 0.5)
        else:
            shade: dict[str, Any] = {"color": colour, "alpha": 0.15} if several else {"color": BAND}
            ax.fill_between(x.to_numpy(), lower, upper, linewidth=0, **shade)
            ax.plot(x.to_numpy(), estimate, **style)
    if several and len(found) <= _MOST_IN_LEGEND:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)


def _surface(
    figure: "Figure",
    ax: "Axes",
    grids: list[pd.DataFrame],
    estimate: np.ndarray,
    observed: pd.DataFrame,
    label: str,
) -> None:
    x, y = (grid.iloc[:, 0].to_numpy() for grid in grids)
    figure.colorbar(ax.contourf(x, y, estimate, 12, cmap="YlGnBu"), ax=ax, label=label)
    shown = observed.iloc[:: max(len(observed) // _SHOWN_ROWS, 1)]
    ax.plot(shown.iloc[:, 0], shown.iloc[:, 1], ".", color=GUIDE, markersize=1, alpha=0.5)
    ax.set_ylabel(literal(observed.columns[1]))
