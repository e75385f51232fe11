"""Task 1's tail models: which they are, how they cross-validate, and their errors."""

import itertools

import numpy as np
import pandas as pd

import jaxtremes as jx
from paper import amaurot, published
from paper.inputs import Inputs
from paper.items import NOT_IN_PAPER, Content, Item, Table, blank, panels
from paper.notices import about, attempted

PROBABILITY = 0.9999
AUTOMATIC = f"fit_tail {NOT_IN_PAPER}"


def model_terms(inputs: Inputs) -> Content:
    terms = pd.DataFrame(
        {
            name: [
                ", ".join("✓" if name in part else "✗" for part in parts)
                for parts in amaurot.GPD_MODELS.values()
            ]
            for name in amaurot.COVARIATES
        },
        [f"Model {number}" for number in amaurot.GPD_MODELS],
    )
    caption = "Whether a covariate is in the log scale, and in the shape. These are the paper's."
    return Content([Table(caption, terms)], ["CP is the wind regime, the paper's Changepoint."])


def cross_validation(inputs: Inputs) -> Content:
    sizes, quantile = inputs.sizes, inputs.sizes.split_threshold
    models = {number: amaurot.tail(inputs, number, quantile) for number in sizes.models}
    result = jx.cross_validate(models, sizes.repetitions, level=0.5)
    with about("The single split"):
        intervals, observed = _single_split(inputs, quantile)

    figure, (scores, coverage, split) = panels(3, size=(4, 4))
    jx.plot.cross_validation(result, "score", scores)
    jx.plot.cross_validation(result, "coverage", coverage)
    jx.plot.intervals(intervals, observed, split)
    split.set(xlabel="Held-out excess", title="Model 2, one split")

    single = "Model 2, one split"
    means = result.table.sort_index().rename(amaurot.model_names(inputs))
    ours = pd.DataFrame({"Coverage (%)": 100 * means["coverage"]})
    ours.loc[single] = 100 * observed.between(intervals["lower"], intervals["upper"]).mean()
    paper = pd.DataFrame({"Coverage (%)": {single: 70}})
    return Content(
        [
            figure,
            Table("Mean interval score.", means[["score"]].set_axis([""], axis=1), digits=1),
            Table("50% intervals.", ours, paper, digits=1, wrong=[(single, "Coverage (%)")]),
        ],
        [
            f"Algorithm 1, repeated {sizes.repetitions} times above the {quantile} threshold. The "
            "score measures how well two fits agree, so it favours small models, right or not. "
            "The single split leaves out any excess beyond its first fit's endpoint."
        ],
        [
            "The paper's 70% is the share missed, not the share covered. Each probability level "
            "is itself estimated, so even a right model covers about 37%, not 50%."
        ],
    )


def _single_split(inputs: Inputs, quantile: float) -> tuple[pd.DataFrame, pd.Series]:
    """One pass of Algorithm 1 by hand, since `cross_validate` keeps only the mean scores."""
    days = amaurot.filled_days(inputs)
    rows = days.assign(excess=days["Y"] - amaurot.threshold(inputs, quantile).predict(days))
    rows = rows[rows["excess"] > 0].sample(frac=1, random_state=0)
    scale, shape = amaurot.formulas(2)
    first, second = (jx.fit_pot(rows[k::3], "excess", 0, scale, shape) for k in (0, 1))
    test = rows[2::3]
    laws = first.predict(test)[["threshold", "scale", "shape"]].to_numpy()
    test = test.assign(level=np.asarray(jx.gpd.cdf(test["excess"].to_numpy(), *laws.T)))
    # An excess beyond the first fit's endpoint has no quantile to compare with.
    test = test[test["level"] < 1]
    found = [second.quantile(p, test.loc[[row]], level=0.5) for row, p in test["level"].items()]
    return pd.concat(found), test["excess"]


def predictions(inputs: Inputs) -> Content:
    rows = amaurot.with_regime(inputs, inputs.test_rows)
    truth = jx.datasets.utopia_quantile(PROBABILITY, rows)
    quantile, best = amaurot.nearest_threshold(inputs, 0.98), min(5, max(inputs.sizes.models))
    submitted = f"Model 2 at {quantile}"
    fits = {
        submitted: amaurot.tail(inputs, 2, quantile),
        f"Model {best} at {quantile}": amaurot.tail(inputs, best, quantile),
    }
    with attempted():
        fits[AUTOMATIC] = amaurot.automatic_tail(inputs)

    figure, axes = panels(len(fits), size=(4, 4))
    scores = blank(fits, ["Covered by 50% intervals", "Covered by 95% intervals", "RMSE"])
    for (name, fit), ax in zip(fits.items(), axes, strict=True):
        with about(name):
            narrow, wide = (fit.quantile(PROBABILITY, rows, level=level) for level in (0.5, 0.95))
        jx.plot.intervals(narrow, truth, ax)
        ax.set_title(name)
        ax.sharey(axes[0])
        covered = [len(rows) * _coverage(found, truth) for found in (narrow, wide)]
        scores.loc[name] = [*covered, _rmse(wide, truth)]
    axes[0].autoscale()
    paper = pd.DataFrame({scores.columns[0]: {"Model 2 at 0.98": 36}})
    return Content(
        [
            figure,
            Table(f"Of the {len(rows)} test rows.", scores.iloc[:, :2], paper, digits=0),
            Table("Error against the true 0.9999 quantiles.", scores.iloc[:, 2:], digits=1),
        ],
        [
            "The authors submitted Model 2 at 0.98, and found Model 5 at 0.98 the best afterwards. "
            "The plots show 50% intervals, as the task and the paper's text have; its caption "
            "says 95%.",
            amaurot.imputation_note(inputs),
        ],
    )


def coverage(inputs: Inputs) -> Content:
    rows, source = _validation_rows(inputs)
    truth, names = jx.datasets.utopia_quantile(PROBABILITY, rows), amaurot.model_names(inputs)
    thresholds, levels = inputs.sizes.thresholds, list(published.TABLE_4)
    covered = {level: blank(list(names.values()), thresholds) for level in levels}
    errors = blank(list(names.values()), thresholds)
    for (number, name), quantile in itertools.product(names.items(), thresholds):
        with attempted():
            fit = amaurot.tail(inputs, number, quantile)
            for level in levels:
                with about(f"{name} at {quantile}"):
                    found = fit.quantile(PROBABILITY, rows, level=level)
                covered[level].at[name, quantile] = _coverage(found, truth)
            errors.at[name, quantile] = _rmse(found, truth)

    automatic = blank([AUTOMATIC], [*(f"Coverage of {level:.0%}" for level in levels), "RMSE"])
    with attempted():
        fit = amaurot.automatic_tail(inputs)
        answers = [fit.quantile(PROBABILITY, rows, level=level) for level in levels]
        shares = [_coverage(found, truth) for found in answers]
        automatic.loc[AUTOMATIC] = [*shares, _rmse(answers[0], truth)]
    tables = [
        Table(f"Coverage of {level:.0%} intervals, by threshold.", covered[level], paper, digits=3)
        for level, paper in published.TABLE_4.items()
    ]
    return Content(
        [
            *tables,
            Table(f"RMSE against the true quantiles {NOT_IN_PAPER}.", errors, digits=1),
            Table("The automatic model, which chooses its own thresholds.", automatic, digits=3),
        ],
        [
            f"The 0.9999 quantile at {len(rows):,} {source}. All rows share one fit, so another "
            "sample could give a very different coverage. Expect more difference from the paper at "
            "the higher thresholds, where evgam's exceedances are not ours: see Table 2.",
            amaurot.imputation_note(inputs),
        ],
    )


def _validation_rows(inputs: Inputs) -> tuple[pd.DataFrame, str]:
    count = inputs.sizes.validation_rows
    if inputs.authors_validation_rows is not None:
        return inputs.authors_validation_rows.head(count), "of the authors' validation rows"
    days = jx.datasets.simulate_utopia(count, seed=2)
    return amaurot.with_regime(inputs, days.drop(columns="Y")), "newly simulated rows"


def _coverage(found: pd.DataFrame, truth: pd.Series) -> float:
    """A row without an interval counts as missed."""
    return float(truth.between(found["lower"], found["upper"]).mean())


def _rmse(found: pd.DataFrame, truth: pd.Series) -> float:
    return float(np.sqrt(((found["estimate"] - truth) ** 2).mean(skipna=False)))


ITEMS = [
    Item("Table 3", "table:exceedance_model_select", "The seven GPD models", model_terms),
    Item("Figure 3", "fig:intervalscoresplots", "Cross-validated intervals", cross_validation),
    Item("Figure 4", "fig:qqplot", "Predicted against true quantiles", predictions),
    Item("Table 4", "table:empirical_coverage_postmortem", "Coverage of the truth", coverage),
]
