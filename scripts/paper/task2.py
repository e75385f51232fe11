"""Task 2: the 200-year level of least expected loss, without covariates and averaged over them."""

import itertools

import pandas as pd
from scipy import stats

import jaxtremes as jx
from paper import amaurot, published
from paper.amaurot import PER_YEAR
from paper.inputs import Inputs
from paper.items import NOT_IN_PAPER, Content, Item, Table, blank, panels, values
from paper.notices import about, attempted, shared

PERIOD = 200


@shared
def true_level(inputs: Inputs) -> float:
    """Over the simulator's law of the covariates, not only the rows that were observed."""
    days = jx.datasets.simulate_utopia(inputs.sizes.truth_rows, seed=3)
    tails = jx.datasets.utopia_tail(days)
    return float(jx.return_level(PERIOD, **tails, per_year=PER_YEAR))


def without_covariates(inputs: Inputs) -> Content:
    fit = jx.fit_pot(inputs.days[["Y"]], "Y", quantile=0.9, per_year=PER_YEAR)
    draws, truth = fit.return_level_draws(PERIOD, inputs.sizes.posterior_draws), true_level(inputs)
    losses = {"Challenge loss": "challenge", "0-1 loss": "mode"}
    decisions = {name: jx.minimise_loss(draws, loss) for name, loss in losses.items()}

    figure, (profile, ax) = panels(2)
    jx.plot.profile(fit, PERIOD, level=0.99, ax=profile)
    profile.axhline(-stats.chi2.ppf(0.95, 1) / 2, color="grey", linestyle=":", label="95% cut-off")
    profile.legend(loc="lower center", frameon=False)
    for (name, decision), style in zip(decisions.items(), ("-", "--"), strict=True):
        # The two losses have different units, so each is also scaled.
        rise = decision.curve - decision.curve.min()
        ax.plot(rise / rise.max(), style, label=f"{name}: least at {decision.estimate:.1f}")
    ax.axvline(truth, color="#176b3a", linewidth=0.8, label="Truth")
    ax.set(xlabel="200-year level of Y", ylabel="Expected loss, from least to most")
    ax.set_ylim(top=1.35)
    ax.legend(loc="upper left")

    likeliest = fit.return_level(PERIOD, size=inputs.sizes.posterior_draws)["estimate"].item()
    ours = values(
        {"Maximum likelihood": likeliest}
        | {f"Least {name.lower()}": decision.estimate for name, decision in decisions.items()}
    )
    paper = values({"Maximum likelihood": 189, "Least challenge loss": 198})
    table = Table("From the text.", ours, paper, _everywhere(truth, ours), digits=1)
    return Content([figure, table], ["A GPD above the 0.9 quantile of Y.", _truth_note(inputs)])


def averaged_over_covariates(inputs: Inputs) -> Content:
    names, size, truth = amaurot.model_names(inputs), inputs.sizes.level_draws, true_level(inputs)
    thresholds = [q for q in inputs.sizes.thresholds if q in published.TABLE_5.columns]
    levels = blank(list(names.values()), thresholds)
    for (number, name), quantile in itertools.product(names.items(), thresholds):
        with attempted():
            fit = amaurot.tail(inputs, number, quantile)
            with about(f"{name} at {quantile}"):
                draws = fit.return_level_draws(PERIOD, size, average="bootstrap", uncertain="rate")
            levels.at[name, quantile] = jx.minimise_loss(draws, "challenge").estimate

    row = f"fit_tail {NOT_IN_PAPER}"
    automatic = blank([row], ["Least expected loss", "Estimate", "2.5%", "97.5%"])
    with attempted():
        fit = amaurot.automatic_tail(inputs)
        decision = jx.minimise_loss(fit.return_level_draws(PERIOD, size), "challenge")
        found = fit.return_level(PERIOD, level=0.95, size=size).iloc[0]
        automatic.loc[row] = [decision.estimate, *found[["estimate", "lower", "upper"]]]
    caption = f"The level of least expected loss, by threshold. The truth is {truth:.1f}."
    return Content(
        [
            Table(caption, levels, published.TABLE_5, digits=1),
            Table(
                "The automatic model's level, with its 95% interval.",
                automatic,
                truth=_everywhere(truth, automatic.iloc[:, :2]),
                digits=1,
            ),
        ],
        [
            f"Each of {size:,} posterior draws resamples the rows, and has its own exceedance "
            "rate. The paper does not say which summary its table gives; the authors' script "
            "takes the level of least loss, and weights too low a level by 0.99 instead of 0.9. "
            "Its standard errors are of simulation only, and are left out here. The authors "
            "submitted 201.84.",
            "This level lies near the posterior's 0.9 quantile, so it is sensitive to the shape, "
            "which the higher thresholds estimate from a few hundred exceedances. In Models 4 to "
            "7 the scale is exponential in V3, so a few rows with a very large V3 can set the "
            "level.",
            _truth_note(inputs),
            amaurot.imputation_note(inputs),
        ],
    )


def _everywhere(value: float, table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(value, table.index, table.columns)


def _truth_note(inputs: Inputs) -> str:
    rows = inputs.sizes.truth_rows
    return (
        f"The truth is from the generator's exact tail at {rows:,} simulated rows of covariates, "
        "so its last digit is uncertain."
    )


ITEMS = [
    Item("Figure 5", "fig:loss", "Profile likelihood and expected loss", without_covariates),
    Item("Table 5", "tbl:retlevs", "Levels averaged over covariates", averaged_over_covariates),
]
