"""Task 1 before the tail is fitted: wind regimes, imputation and thresholds."""

import numpy as np
import pandas as pd

import jaxtremes as jx
from paper import amaurot, published
from paper.amaurot import ANGLE
from paper.inputs import Inputs
from paper.items import Content, Item, Table, blank, panels, values
from paper.notices import attempted


def wind_regimes(inputs: Inputs) -> Content:
    days, position = inputs.days, amaurot.changepoint(inputs).position
    figure, (record, circle) = panels(2)
    seen = days[ANGLE].dropna()
    record.hexbin(seen.index, np.degrees(seen) % 360, gridsize=(70, 24), cmap="viridis")
    record.axvline(position, color="white", linestyle="--")
    record.set(xlabel="Row", ylabel="Wind direction (degrees)", title="Lighter is denser")

    circle.remove()
    circle = figure.add_subplot(1, 2, 2, projection="polar")
    turn = np.linspace(-np.pi, np.pi, 361)
    densities = amaurot.regime_classifier(inputs).density(pd.DataFrame({ANGLE: turn}))
    for regime, density in densities.items():
        circle.plot(
            turn, density, label="Before the change" if int(regime) == 2 else "After the change"
        )
    circle.set(title="Density by regime", yticklabels=[])
    figure.legend(loc="outside lower right", ncols=2, frameon=False)

    change, gaps = "Rows before the change", "Rows with a gap (%)"
    table = Table(
        "From the text.",
        values({change: position, gaps: 100 * days.isna().any(axis=1).mean()}),
        values({change: 8357, gaps: 11.69}),
        values({change: 0.4 * len(days)}) if inputs.simulated else None,
        digits={change: 0},
    )
    return Content(
        [figure, table], ["The paper ignores that directions are circular, and we do not."]
    )


def imputers(inputs: Inputs) -> Content:
    sizes, paper = inputs.sizes, published.TABLE_1
    complete, errors = inputs.days.dropna(), blank(sizes.imputers, paper.columns)
    for method in sizes.imputers:
        folds = sizes.forest_folds if method == "forest" else sizes.folds
        with attempted(method):
            errors.loc[method] = jx.compare_imputers(
                complete, [method], folds, angles=ANGLE, targets=list(paper.columns)
            ).loc[method]
    swapped = [(method, name) for method in paper.index[1:] for name in ("WindSpeed", ANGLE)]
    caption = "Held-out RMSE; for the direction, the mean distance on the unit circle."
    return Content(
        [Table(caption, errors, paper, wrong=swapped)],
        [
            f"Ours hide every value of the {len(complete):,} complete rows once, in {sizes.folds} "
            f"folds ({sizes.forest_folds} for the forest). The paper's are from a few hundred "
            'hidden values, so they are noisier. Its "impute" is our median, and missForest our '
            "forest."
        ],
        ["The paper's two wind columns appear swapped in all rows but the first."],
    )


def exceedances(inputs: Inputs) -> Content:
    days, thresholds = amaurot.filled_days(inputs), inputs.sizes.thresholds
    above = {
        quantile: days[days["Y"] > amaurot.threshold(inputs, quantile).predict(days)]
        for quantile in (thresholds[0], thresholds[-1])
    }
    styles = [
        {"marker": "x", "color": "black", "linewidths": 0.5},
        {"marker": "D", "color": "white", "edgecolors": "#d1600a", "linewidths": 0.6},
    ]
    figure, axes = panels(4, 2, (3, 3))
    for name, ax in zip(amaurot.CONTINUOUS, axes, strict=False):
        ax.hexbin(days[name], days["Y"], gridsize=35, bins="log", mincnt=1, cmap="Blues")
        for (quantile, rows), style in zip(above.items(), styles, strict=False):
            ax.scatter(rows[name], rows["Y"], s=9, label=f"Above the {quantile} threshold", **style)
        ax.set(xlabel=name, ylabel="Y")
    axes[-1].legend(*axes[0].get_legend_handles_labels(), loc="center", markerscale=2)
    axes[-1].set_axis_off()

    counts = values({f"Exceedances at {quantile}": len(rows) for quantile, rows in above.items()})
    expected = values({f"Exceedances at {q}": (1 - q) * len(days) for q in above})
    caption = "From the text. The truth is the number expected above an exact threshold."
    table = Table(caption, counts, values({"Exceedances at 0.99": 246}), expected, digits=0)
    return Content([figure, table], [amaurot.imputation_note(inputs)])


def calibration(inputs: Inputs) -> Content:
    sizes, days, paper = inputs.sizes, amaurot.filled_days(inputs), published.TABLE_2
    quantile_forest, extremal_forest, additive = paper.index
    shares = blank(paper.index, sizes.thresholds)
    for quantile in sizes.thresholds:
        with attempted():
            fit = amaurot.threshold(inputs, quantile)
            shares.at[additive, quantile] = jx.validate_threshold(fit, sizes.folds).share_below
    with attempted(quantile_forest):
        for quantile in sizes.thresholds:
            fit = jx.fit_forest_threshold(days, "Y", quantile, angles=ANGLE, trees=sizes.trees)
            found = jx.validate_threshold(fit, sizes.forest_folds)
            shares.at[quantile_forest, quantile] = found.share_below
    with attempted(extremal_forest):
        tails = _held_out_tail_probabilities(days, sizes.forest_folds, sizes.trees)
        shares.loc[extremal_forest] = [(tails >= 1 - q).mean() for q in sizes.thresholds]
    caption = "Percentage of held-out rows below the threshold. Its quantile is the target."
    return Content(
        [Table(caption, 100 * shares, paper)],
        [
            f"The additive model has {sizes.folds} folds. To save time, the forests have "
            f"{sizes.forest_folds} folds and {sizes.trees} trees. The paper's R packages are in "
            "brackets. evgam rounds the check function more than we do, which leaves its "
            "thresholds too low.",
            amaurot.imputation_note(inputs),
        ],
    )


def _held_out_tail_probabilities(days: pd.DataFrame, folds: int, trees: int) -> np.ndarray:
    """The extremal forest's probability of exceeding each Y, capped at its exceedance rate."""
    fold = np.random.default_rng(0).permutation(len(days)) % folds
    tails = []
    for k in range(folds):
        training, held_out = days[fold != k], days[fold == k]
        above = jx.fit_forest_threshold(training, "Y", 0.8, angles=ANGLE, trees=trees)
        fit = jx.fit_extremal_forest(training, "Y", above, angles=ANGLE, trees=trees)
        laws = fit.predict(held_out)[["threshold", "scale", "shape"]].to_numpy()
        tails.append(fit.rate * np.asarray(jx.gpd.sf(held_out["Y"].to_numpy(), *laws.T)))
    return np.concatenate(tails)


ITEMS = [
    Item("Figure 1", "fig:angles", "Wind direction and its two regimes", wind_regimes),
    Item("Table 1", "table:missing_validation", "Errors of four imputers", imputers),
    Item("Figure 2", "fig:scatter_plots", "Y against each covariate", exceedances),
    Item("Table 2", "table:threshold_model_select", "Calibration of thresholds", calibration),
]
