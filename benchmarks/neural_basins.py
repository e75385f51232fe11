"""Tomorrow's flood quantiles by two neural networks, beside `fit_tail` and gradient boosting.

The task, the years and the peer are those of `basin_quantiles`. One network gives the day's
threshold, as a quantile of log flow. The other gives the scale of a GPD for flow / threshold - 1,
whose shape is constant. Every fifth fitted year is held out to stop them. The settings were chosen
on basins that set the constants of `fit_tail`, and the others are scored.
"""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from benchmarks.basin_quantiles import boosted_quantile, forecast_table, forecasts, split
from benchmarks.basins import basin_groups
from benchmarks.networks import network, new_layers
from jaxtremes.univariate.thresholds.kernel import check_loss

# On eight basins, this beat 0.8 and 0.9, and a GPD for the excess of log flow.
_THRESHOLD_QUANTILE = 0.95
# These were not tuned. The second network has only some 300 excesses to learn from.
_THRESHOLD_WIDTHS, _SCALE_WIDTHS = (16, 16), (8,)
# In mm a day, so that a dry river has a logarithm.
_LEAST_FLOW = 1e-3
# Every basin is padded with missing rows to the most days in 20 years, and so shares one program.
_PADDED_ROWS = 20 * 366


def main(run: harness.Run) -> None:
    """`--replicates` limits the number of basins, which are taken in order of their numbers."""
    step = 20 if run.options.quick else 1
    name, basins = next(iter(basin_groups(run.options).items()))
    splits = (
        (site, split(forecast_table(basin), np.random.default_rng([number, 0])))
        for number, (site, basin) in enumerate(basins)
    )
    long_enough = ((site, parts) for site, parts in splits if parts is not None)
    rows = [
        {"site": site, **scores}
        for site, (fitted, new) in itertools.islice(long_enough, run.options.replicates)
        for scores in _score(fitted[::step], new[::step])
    ]
    run.show(name, _summarise(pd.DataFrame(rows)))


def neural_forecasts(
    fitted: pd.DataFrame, new: pd.DataFrame, probabilities: list[float]
) -> tuple[dict[float, np.ndarray], bool]:
    """Each new day's quantiles, and whether both networks converged."""
    features = _features(fitted)
    x, new_x = ((each - features.mean(0)) / features.std(0) for each in (features, _features(new)))
    log_flow = _log(fitted["flow"])
    centre, spread = log_flow.mean(), log_flow.std()
    is_held_out = fitted["date"].dt.year.rank(method="dense").to_numpy() % 5 == 0
    rng = np.random.default_rng(0)

    def train(family: Any, function: Any, start: Any, y: np.ndarray) -> jx.kernels.FunctionFit:
        rows = _padded(x, np.nan), _padded(y, np.nan)
        held_out = _padded(is_held_out, False)
        key = jax.random.key(0)
        return jx.kernels.fit_function(key, family, function, start, *rows, held_out=held_out)

    body = train(
        jx.kernels.smooth_ald(_THRESHOLD_QUANTILE),
        network,
        new_layers([x.shape[1], *_THRESHOLD_WIDTHS, 2], rng),
        (log_flow - centre) / spread,
    )
    log_threshold, new_log_threshold = (
        centre + spread * np.asarray(body.predict(each)["location"]) for each in (x, new_x)
    )
    excess = np.where(log_flow > log_threshold, np.expm1(log_flow - log_threshold), np.nan)
    unit, rate = np.nanmedian(excess), np.mean(excess > 0)
    start = {"layers": new_layers([x.shape[1], *_SCALE_WIDTHS, 1], rng), "shape": 0.3}
    tail = train("gpd", _scale_and_shape, start, excess / unit)

    def quantile(probability: float) -> np.ndarray:
        relative = unit * np.asarray(tail.quantile(1 - (1 - probability) / rate, new_x))
        return np.exp(new_log_threshold) * (1 + relative) - _LEAST_FLOW

    converged = bool(body.status == jx.Status.OK and tail.status == jx.Status.OK)
    return {probability: quantile(probability) for probability in probabilities}, converged


def _scale_and_shape(params: dict[str, Any], row: jax.Array) -> tuple[jax.Array, jax.Array]:
    return network(params["layers"], row), params["shape"]


def _features(days: pd.DataFrame) -> np.ndarray:
    """The covariates, with the skewed ones made less so, and the season on a circle."""
    angle = 2 * np.pi * days["day"] / 365.25
    rain, temperature = days.filter(like="rain"), days.filter(like="tmax")
    columns = _log(days["last_flow"]), np.sqrt(rain.clip(lower=0)), temperature
    return np.column_stack([*columns, np.sin(angle), np.cos(angle)])


def _log(flow: pd.Series) -> np.ndarray:
    return np.log(flow.clip(lower=0).to_numpy() + _LEAST_FLOW)


def _padded(rows: np.ndarray, fill: Any) -> np.ndarray:
    return np.concatenate([rows, np.full((_PADDED_ROWS - len(rows), *rows.shape[1:]), fill)])


def _score(fitted: pd.DataFrame, new: pd.DataFrame) -> Iterator[dict[str, Any]]:
    with warnings.catch_warnings(action="ignore"):
        automatic = forecasts(jx.fit_tail(fitted, "flow"), new)
    neural, converged = neural_forecasts(fitted, new, list(automatic))
    if not converged:
        print("A network did not converge. Its best epoch is scored.")
    for probability in automatic:
        methods = {
            "networks": neural[probability],
            "fit_tail": automatic[probability],
            "boosting": boosted_quantile(fitted, new, probability),
        }
        for method, quantiles in methods.items():
            errors = new["flow"] - quantiles
            yield {
                "probability": probability,
                "method": method,
                "loss": check_loss(errors.to_numpy(), probability).mean(),
                "exceeded": (errors.dropna() > 0).mean() / (1 - probability),
            }


def _summarise(scores: pd.DataFrame) -> pd.DataFrame:
    """Losses are ratios to boosting's in each basin, and exceedances multiples of the nominal."""
    losses = scores.pivot(index=["probability", "site"], columns="method", values="loss")
    if losses["boosting"].isna().all():
        print("scikit-learn is not installed, so there is no boosting.")
    keys = ["probability", "method"]
    ratios = losses.div(losses["boosting"], axis=0).stack().groupby(keys)
    columns = {
        "basins": scores.groupby(keys).size(),
        "best_in": losses.eq(losses.min(axis=1), axis=0).stack().groupby(keys).sum(),
        "mean_ratio": ratios.mean(),
        "its_error": ratios.sem(),
        "worst_ratio": ratios.max(),
        "exceeded": scores.groupby(keys)["exceeded"].mean(),
    }
    return pd.DataFrame(columns)
