"""One small model of each kind. `python tests/io/saved_models.py` saves them as this version's."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import pareto_fields
from benchmarks.design_laws import intensities
from benchmarks.record_laws import RECORD_LAWS
from benchmarks.site_laws import region
from jaxtremes.io.saving.archive import VERSION

FOLDER = Path(__file__).parent / "saved"
ROW = {"x": 0.5, "g": "b", "year": 1950}


def answer(model):
    """Numbers that depend on all that matters in a model."""
    if isinstance(model, jx.SpatialFit):
        return [*model.marginal_levels(50), model.log_probability(periods=2, at_least=2)]
    if isinstance(model, jx.ContourFit):
        return np.ravel(model.extremes(20)[["estimate", "lower", "upper"]]).tolist()
    if hasattr(model, "log_probability"):
        return [model.log_probability(5)]
    if isinstance(model, jx.SitesFit):
        return list(model.return_level(50, new={"lon": 5, "lat": 45}).iloc[0])
    if isinstance(model, jx.StationFits):
        return np.ravel(model.predict()).tolist()
    if getattr(model, "events_model", None):
        return [*model.quantile(0.999).iloc[0], *model.return_level(50).iloc[0]]
    if hasattr(model, "return_level"):
        return list(model.quantile(0.001 if model.tail == "lower" else 0.999, ROW).iloc[0])
    if hasattr(model, "fill"):
        return list(model.fill({"x": [None], "g": ["b"]})["x"])
    if hasattr(model, "transform"):
        return list(model.transform(dict.fromkeys(model.columns, 5)).iloc[0])
    if hasattr(model, "converged"):
        return np.ravel(model.params).tolist()
    return np.ravel(getattr(model, "probabilities", model.predict)(ROW)).tolist()


def small_tail(table):
    """With few of its draws, which would otherwise be most of the fixtures' size."""
    fit = jx.fit_tail(table, "y")
    parts = [
        each._replace(
            counts=each.counts[:64],
            **dict(zip(("coef", "curves"), each.draws(slice(64)), strict=True)),
        )
        for each in fit.components
    ]
    events = None if fit.covariates else fit.events_model
    if events is not None:
        few = {name: getattr(events.law, name)[..., :64] for name in events.law._fields[:4]}
        events = dataclasses.replace(events, law=events.law._replace(**few))
    return dataclasses.replace(fit, components=tuple(parts), events_model=events)


def few_draws(fit):
    return dataclasses.replace(fit, exact_draws=fit.exact_draws[:64])


def spatial_models():
    """Six gauges with gaps; and the margins at two of them and at one ungauged place."""
    rain, places = jx.datasets.simulate_storms(sites=6, years=8)
    rain = rain.round(1)
    rain.iloc[:500, 0] = rain.iloc[2000:2100, 3] = np.nan
    fit = jx.fit_spatial(rain, places)
    town = pd.DataFrame({"x_km": [150.0], "y_km": [150.0]}, ["town"])
    return {"spatial": fit, "tabulated": fit.at(pd.concat([places[:2], town])).margins}


def small_contour():
    """With few of its draws."""
    fit = jx.fit_contour(jx.datasets.simulate_sea(years=3)[::24].round(3), ["hs", "tz"])
    tails = tuple(tail._replace(law=tail.law.first(16)) for tail in fit.tails)
    return dataclasses.replace(fit, tails=tails)


def structured_fits():
    rng = np.random.default_rng(3)
    places = pareto_fields.scattered_places(4, rng)
    fields = pareto_fields.draw_fields(pareto_fields.distances(places) / 40, 200, rng)
    fields = np.log(fields) - 1
    options = {"quantile": 0.5, "censor": None, "margins": "semiparametric"}
    return {
        "variogram": jx.fit_mgp(fields, "brown_resnick", coordinates=places, **options),
        "graph": jx.fit_mgp(fields, "husler_reiss", graph="tree", **options),
    }


def fit_all():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.uniform(0.1, 1, 400), "g": rng.choice(list("ab"), 400)})
    table["y"] = (2 * table["x"] + rng.exponential(size=400)).round(3)
    table.index = pd.date_range("2000", periods=400, tz="Europe/Oslo")
    threshold = jx.fit_threshold(table, "y", 0.7, "g + s(x, k=4, by=g)")
    pot = jx.fit_pot(table, "y", threshold, scale="log(x)")
    linear = jx.fit_pot(table, "y", jx.fit_linear_threshold(table, "y", 0.7, "x * g"))
    forest = jx.fit_forest_threshold(table, "y", 0.7, trees=25, leaf_size=20)
    imputer = jx.fit_imputer(
        table.assign(x=table["x"].mask(np.arange(400) < 20)), "mice", response="y"
    )
    sites = jx.datasets.copula("logistic", 0.6).sample(400).round(3)
    days = [
        jx.datasets.copula("gaussian", rho).sample(150, k).assign(x=k)
        for k, rho in enumerate((0, 0.95))
    ]
    joint = jx.fit_joint(pd.concat(days).round(3).assign(lone=rng.gumbel(size=300)), "gumbel", "x")
    tails = jx.combine_blocks(
        jx.fit_hidden_regular_variation(sites, 0.8, "gumbel", exchangeable=True),
        jx.fit_conditional(sites.add_suffix("b")[::-1].set_axis(sites.index), 0.8, "gumbel"),
    )
    pair = sites[["Y1", "Y2"]].assign(x=np.arange(400) % 2)
    other = jx.fit_mgp(jx.datasets.copula("logistic", 0.5, ["a", "b"]).sample(400, 9), quantile=0.9)
    years = {"y": np.random.default_rng(1).gumbel(size=40), "year": range(1930, 1970)}
    long = region(8, 20).long.round(2)
    days = table.reset_index(names="date").merge(
        pd.DataFrame({"site": [1, 2], "lon": [4, 6]}), "cross"
    )
    pooled = jx.fit_sites(
        days.assign(lat=45, y=np.random.default_rng(2).exponential(size=800)),
        "y",
        "site",
        ["lon", "lat"],
        quantile=0.9,
        decluster=1,
    )
    return {
        **spatial_models(),
        "contour": small_contour(),
        "sites": pooled,
        "site": pooled.at(1),
        "drifting": jx.fit_sites(long, "y", likeness=["lon", "lat"], family="glo", trend=True),
        "stations": jx.fit_lmoments(long, "y", by="site"),
        "surface": jx.fit_regression(table, "y", "normal", location='s(x, bs="tp", k=4)'),
        "regression": jx.fit_regression(table, "y", "normal", location="x"),
        "average": jx.average_models({"smooth": pot, 2: linear}, [1, 2]),
        "posterior": jx.fit_pot(-table[["y"]], "y", -2, decluster=1, tail="lower").posterior(
            size=200
        ),
        "maxima": jx.fit_maxima({"y": rng.gumbel(size=40), "year": range(1930, 1970)}, "y", "year"),
        "forest": jx.fit_extremal_forest(table, "y", forest, trees=25, leaf_size=10),
        "imputer": imputer,
        "pooled": jx.pool_imputations(jx.fit_pot(table, "y", 2, "x"), imputer.draws(2)),
        "classifier": jx.fit_circular_classifier(table, "x", "g"),
        "gev": jx.fit_gev(table["y"][:50].to_numpy()),
        "gpd": jx.fit_gpd(table["y"][:50].to_numpy()),
        "margins": jx.fit_margins(sites),
        "given": jx.fit_margins(sites, {"Y1": jx.fit_pot(sites, "Y1", 2)}, threshold={"Y2": 2}),
        "blocks": jx.combine_blocks(jx.fit_geometric(sites, 0.8, "gumbel", "logistic"), other),
        "joint": joint,
        "tails": tails,
        "varying": jx.fit_joint(pair.assign(Y1=pair["Y1"] + pair["x"]), "varying", "x"),
        "tail": small_tail(imputer.data),
        "interacting": small_tail(
            table.assign(y=table["y"] * np.exp(4 * table["x"] * np.where(table["g"] == "a", 1, -1)))
        ),
        "shared": jx.fit_pot(table, "y", threshold, scale="x + g"),
        "events": small_tail(RECORD_LAWS["slow river"].record(12, 0).round({"y": 1})),
        "history": few_draws(
            jx.fit_maxima(
                years, "y", shape_prior="martins_stedinger", history={"upper": 5, "years": 50}
            )
        ),
        "prior": jx.fit_maxima(years, "y", "year", shape_prior=(0, 0.1)),
        "claims": jx.fit_pot(
            table.assign(full=table["y"] > 5, deductible=table["y"] // 3 * 2.5),
            "y",
            2,
            censored="full",
            truncated="deductible",
        ),
        "rate": jx.fit_pot(table.assign(y=table["y"] - 1), "y", "x", rate="g"),
        "process": jx.fit_pot(table, "y", 2, location="x"),
        "proportional": jx.fit_maxima(
            years | {"y": years["y"] + 5}, "y", "year", proportional=True, censor_below=4.5
        ),
        "exponential": jx.fit_pot(table, "y", 2, shape=0),
        "lmoments": jx.fit_lmoments({"y": years["y"].clip(0)}, "y", "glo"),
        "bulletin": jx.fit_bulletin17c(
            {"y": (years["y"] + 1).clip(0)},
            "y",
            history={"upper": 9, "years": 50},
            regional_skew=(0, 0.1),
        ),
        "zeros": jx.fit_maxima({"y": (years["y"] + 1).clip(0)}, "y"),
        "matched": jx.fit_hidden_regular_variation(sites, 0.8, per_year=20),
        "duration": jx.fit_durations(intensities(20, rng).round(2)).at("1h"),
        **structured_fits(),
    }


if __name__ == "__main__":
    folder = FOLDER / f"version-{VERSION}"
    folder.mkdir()
    models = fit_all()
    for name, model in models.items():
        jx.save(model, folder / f"{name}.jxm", rows=name != "shared")
    answers = {name: answer(model) for name, model in models.items()}
    (folder / "answers.json").write_text(json.dumps(answers, indent=1) + "\n")
