"""Every fault of a record, through every verb that reads one."""

import inspect
import re
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jaxtremes as jx

pytestmark = pytest.mark.usefixtures("quick_spatial")

DAYS = pd.date_range("1990", "2005-12-31")
YEARS = 1941 + np.arange(60)


def daily(seed=0):
    """A flow `y`, a neighbour `z` and a covariate `x` that does nothing."""
    rng = np.random.default_rng(seed)
    y, z = stats.gamma(2).ppf(
        stats.norm.cdf(rng.normal(size=(2, len(DAYS))) * 0.8 + rng.normal(size=len(DAYS)) * 0.6)
    )
    return pd.DataFrame({"date": DAYS, "y": y, "z": z, "x": rng.normal(size=len(DAYS))})


def annual(seed=0):
    y, z, x = stats.gumbel_r(10, 2).rvs((3, len(YEARS)), random_state=seed)
    return pd.DataFrame({"year": YEARS, "y": y, "z": z, "x": x})


def alone(table):
    return table.drop(columns=["z", "x"])


def network(table):
    """The table as one of three sites."""
    clean = daily if "date" in table else annual
    sites = {"faulty": table, "b": clean(1), "c": clean(2)}
    return pd.concat([alone(each).assign(site=name) for name, each in sites.items()])


def cells(table):
    """The table as one of two cells."""
    dim = table.columns[0]
    return xr.DataArray(table[["y", "z"]].to_numpy(), {dim: table[dim].to_numpy()}, [dim, "cell"])


def spatial(table):
    """A spatial model of the table's two flows, and of two more that have the same gaps."""
    rng = np.random.default_rng(1)
    others = {name: table["z"] + rng.gamma(2, size=len(table)) for name in ("u", "v")}
    places = pd.DataFrame({"x_km": [0, 10, 0, 20], "y_km": [0, 0, 10, 20]}, ["y", "z", "u", "v"])
    # One process and ranks for margins make the fit quick, and the record is read all the same.
    options = {"model": "brown_resnick", "margins": "empirical", "columns": list(places.index)}
    return jx.fit_spatial(table.assign(**others), places, **options)


def high(table):
    return float(table["y"].quantile(0.95 if "date" in table else 0.5))


class Verb(NamedTuple):
    call: Callable
    records: tuple[str, ...] = ("daily", "annual")
    """The kinds of record that it takes."""


DAILY = ("daily",)
JOINT = {"columns": ["y", "z"]}
VERBS = {
    "fit_tail": Verb(lambda t: jx.fit_tail(alone(t), "y")),
    "fit_pot": Verb(lambda t: jx.fit_pot(t, "y", high(t))),
    "fit_maxima": Verb(lambda t: jx.fit_maxima(t, "y")),
    "fit_lmoments": Verb(lambda t: jx.fit_lmoments(t, "y")),
    "fit_lmoments by station": Verb(lambda t: jx.fit_lmoments(network(t), "y", by="site")),
    "fit_bulletin17c": Verb(lambda t: jx.fit_bulletin17c(t, "y")),
    "fit_sites": Verb(lambda t: jx.fit_sites(network(t), "y")),
    "fit_sites of peaks": Verb(lambda t: jx.fit_sites(network(t), "y", quantile=0.98), DAILY),
    "fit_durations": Verb(lambda t: jx.fit_durations(t, "y", ["1D", "3D"]), DAILY),
    "fit_durations of a table": Verb(
        lambda t: jx.fit_durations(alone(t).rename(columns={"y": "1h"})), ("annual",)
    ),
    "fit_extremal_forest": Verb(
        lambda t: jx.fit_extremal_forest(t, "y", high(t), ["x"], trees=25, leaf_size=40), DAILY
    ),
    "fit_threshold": Verb(lambda t: jx.fit_threshold(t, "y", 0.9), DAILY),
    "fit_linear_threshold": Verb(lambda t: jx.fit_linear_threshold(t, "y", 0.9), DAILY),
    "fit_forest_threshold": Verb(
        lambda t: jx.fit_forest_threshold(t, "y", 0.9, ["x"], trees=25), DAILY
    ),
    "choose_threshold": Verb(lambda t: jx.choose_threshold(t, "y", size=2), DAILY),
    "tail_index": Verb(lambda t: jx.tail_index(t, "y")),
    "block_maxima": Verb(lambda t: jx.block_maxima(t, "y"), DAILY),
    "decluster": Verb(lambda t: jx.decluster(t, "y", high(t), 2), DAILY),
    "extremal_index": Verb(lambda t: jx.extremal_index(t, "y", high(t)), DAILY),
    "fit_margins": Verb(lambda t: jx.fit_margins(t, **JOINT)),
    "fit_joint": Verb(lambda t: jx.fit_joint(t, **JOINT), DAILY),
    "fit_conditional": Verb(lambda t: jx.fit_conditional(t, **JOINT), DAILY),
    "fit_geometric": Verb(lambda t: jx.fit_geometric(t, gauge="logistic", **JOINT), DAILY),
    "fit_mgp": Verb(lambda t: jx.fit_mgp(t, "logistic", **JOINT), DAILY),
    "fit_hidden_regular_variation": Verb(
        lambda t: jx.fit_hidden_regular_variation(t, **JOINT), DAILY
    ),
    "fit_spatial": Verb(spatial, DAILY),
    "fit_contour": Verb(lambda t: jx.fit_contour(t, **JOINT), DAILY),
    "mgp_stability": Verb(lambda t: jx.mgp_stability(t, "logistic", [0.9, 0.95], **JOINT), DAILY),
    "tail_dependence": Verb(lambda t: jx.tail_dependence(t, 0.9, **JOINT), DAILY),
    "extremal_variogram": Verb(lambda t: jx.extremal_variogram(t, **JOINT), DAILY),
    "kendall_tau": Verb(lambda t: jx.kendall_tau(t, **JOINT)),
    "cluster_columns": Verb(lambda t: jx.cluster_columns(t, columns=["y", "z", "x"]), DAILY),
    "exchangeability_test": Verb(
        lambda t: jx.exchangeability_test(t, columns=["y", "z", "x"]), DAILY
    ),
    "grid.fit_gev": Verb(lambda t: jx.grid.fit_gev(cells(t), "year"), ("annual",)),
    "grid.fit_gpd": Verb(lambda t: jx.grid.fit_gpd(cells(t), "date", quantile=0.95), DAILY),
    "grid.block_maxima": Verb(
        lambda t: jx.grid.fit_gev(jx.grid.block_maxima(cells(t), "date"), "year"), DAILY
    ),
    "check_record": Verb(
        lambda t: warnings.warn(
            " ".join(jx.check_record(t, "y")["message"]), jx.CheckWarning, stacklevel=1
        )
    ),
}
SLOW = {"fit_joint", "fit_geometric", "fit_conditional", "fit_mgp", "mgp_stability"}
SLOW |= {"fit_extremal_forest", "fit_forest_threshold", "fit_threshold", "fit_durations"}
SLOW |= {"fit_spatial", "fit_contour"}
# The public functions that take data, and why each has no record of extremes to read.
NO_RECORD = {
    "fit_gev": "a kernel, of an array",
    "fit_gpd": "a kernel, of an array",
    "fit_regression": "it models any response, and no tail",
    "design": "it is for covariates",
    "fit_imputer": "it is for covariates",
    "impute": "it is for covariates",
    "compare_imputers": "it is for covariates",
    "fit_circular_classifier": "it is for covariates",
    "find_changepoint": "it is for covariates",
    "independence_test": "it is for covariates",
    "equal_distribution_test": "it is for covariates",
}


def test_every_verb_is_taken_through_the_faults():
    functions = {name: getattr(jx, name) for name in jx.__all__}
    functions |= {f"grid.{name}": getattr(jx.grid, name) for name in jx.grid.__all__}
    takes_data = {
        name
        for name, function in functions.items()
        if inspect.isfunction(inspect.unwrap(function))
        if "fit_" in name
        or next(iter(inspect.signature(function).parameters), "") in ("data", "cells")
    }
    assert takes_data == {name.split()[0] for name in VERBS} | set(NO_RECORD)


def scaled(table, rows, factor):
    table = table.copy()
    table.loc[rows, "y"] *= factor
    return table


def last_two_years(table):
    return table.index >= len(table) - (730 if "date" in table else 2)


def hourly_at_the_end(table):
    hours = pd.date_range("2006", periods=2000, freq="h")
    return pd.concat([table, daily(5)[: len(hours)].assign(date=hours)], ignore_index=True)


def with_codes(table, code):
    return table.assign(peak_cd=np.where(table.index.isin([3, 9]), code, None))


class Fault(NamedTuple):
    spoil: Callable
    said: str
    records: tuple[str, ...] = ("daily", "annual")
    on_grids: bool = True
    """A grid's cells share one time axis, and have no column of codes."""


FAULTS = {
    "wild value": Fault(lambda t: scaled(t, t["y"].idxmax(), 100), "rests on one value|wild value"),
    "cap": Fault(lambda t: t.assign(y=t["y"].clip(upper=t["y"].nlargest(9).iloc[-1])), "cap"),
    "units change part way": Fault(lambda t: scaled(t, t.index > len(t) / 2, 35.3), "of units"),
    "units change for a time": Fault(
        lambda t: scaled(t, abs(t.index / len(t) - 0.5) < 0.15, 1 / 25.4), "of units"
    ),
    "units change in the last two years": Fault(
        lambda t: scaled(t, last_two_years(t), 10), "of units"
    ),
    "coarse rounding": Fault(lambda t: t.assign(y=2 * (t["y"] / 2).round()), "rounding"),
    "change of step": Fault(hourly_at_the_end, "step changes|step is uneven", DAILY),
    "code for a missing value": Fault(
        lambda t: t.assign(y=t["y"].mask(t.index.isin([4, 20]), 9999)), "holds 9999"
    ),
    "exact repeats": Fault(lambda t: pd.concat([t, t[: len(t) // 3]]), "repeat"),
    "conflicting repeats": Fault(
        lambda t: pd.concat([t, scaled(t, t.index, 1.02)[: len(t) // 3]]), "repeat"
    ),
    "empty twins": Fault(
        lambda t: pd.concat([t, t[: len(t) // 3].assign(y=np.nan, z=np.nan, x=np.nan)]), "repeat"
    ),
    "historic peaks": Fault(lambda t: with_codes(t, "2,7"), "2 historic.*history", on_grids=False),
    "regulated peaks": Fault(lambda t: with_codes(t, "6,C"), "regulation.*urban", on_grids=False),
}
CASES = [
    pytest.param(verb, fault, kind, marks=[pytest.mark.slow] if verb in SLOW else [])
    for verb in VERBS
    for fault in FAULTS
    for kind in VERBS[verb].records
    if kind in FAULTS[fault].records and (FAULTS[fault].on_grids or "grid" not in verb)
    # The sixteen maxima that reach this fit have too few different values to show a step.
    if (verb, fault) != ("grid.block_maxima", "coarse rounding")
]


def all_that_is_said(verb, table):
    """Its warnings, and its error if it refuses the table."""
    refusals = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            VERBS[verb].call(table)
        except (jx.InputError, jx.FitError) as error:
            refusals.append(str(error))
    return " ".join([*(str(each.message) for each in caught), *refusals]).replace("\n", " ")


@pytest.mark.parametrize(("verb", "fault", "kind"), CASES)
def test_every_verb_names_every_fault(verb, fault, kind):
    table = FAULTS[fault].spoil(daily() if kind == "daily" else annual())
    said = all_that_is_said(verb, table)
    assert re.search(FAULTS[fault].said, said), said


@pytest.mark.parametrize(
    "verb", [pytest.param(x, marks=[pytest.mark.slow] if x in SLOW else []) for x in VERBS]
)
def test_no_verb_finds_a_fault_in_a_clean_record(verb):
    for kind in VERBS[verb].records:
        said = all_that_is_said(verb, daily() if kind == "daily" else annual())
        assert not [name for name, fault in FAULTS.items() if re.search(fault.said, said)], said
