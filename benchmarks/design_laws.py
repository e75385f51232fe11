"""Simulated records whose design values are known exactly, each with the interval that is tried."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, stats

import jaxtremes as jx

Trial = Callable[[int, np.random.Generator], dict[str, tuple[pd.DataFrame, float]]]
"""From a record's years to some intervals, each with its truth."""

FLOOD, GUMBEL = stats.genextreme(-0.1, 100, 30), stats.gumbel_r(100, 30)
LOSS, RATE, PERIOD = stats.genpareto(0.3, 10, 5), 3, 100
HOURS = np.array([1 / 12, 1 / 6, 0.25, 0.5, 1, 2, 6, 12, 24])
DAYS, DRYNESS = np.array([1, 3, 7, 14, 30]), stats.genextreme(0.2, 0, 0.25)
NAMES = ["5min", "10min", "15min", "30min", "1h", "2h", "6h", "12h", "24h"]


def _floods(years: int, rng: np.random.Generator, law: Any = FLOOD) -> dict[str, np.ndarray]:
    return {"y": law.rvs(years, random_state=rng)}


def _level(fit: Any, law: Any = FLOOD, **options: Any) -> tuple[pd.DataFrame, float]:
    return fit.return_level(PERIOD, **options), law.isf(1 / PERIOD)


def _shortfall(law: Any, tail: float) -> float:
    return integrate.quad(law.isf, 0, tail)[0] / tail


def maxima(years: int, rng: np.random.Generator) -> dict:
    fit, value = jx.fit_maxima(_floods(years, rng), "y"), FLOOD.isf(1 / PERIOD)
    found: dict[str, Any] = {}
    for method in ("posterior", "profile", "delta", "bootstrap"):
        asked: dict[str, Any] = {"method": method, "size": 4000 if method == "posterior" else 500}
        found[f"return period, {method}"] = fit.return_period(value, **asked), PERIOD
        found[f"shortfall, {method}"] = (
            fit.expected_shortfall(0.99, **asked),
            _shortfall(FLOOD, 0.01),
        )
    return found


def trend(years: int, rng: np.random.Generator) -> dict:
    record, life = pd.DataFrame({"year": 2020 - np.arange(years)}), np.arange(2021, 2051)
    record["y"] = FLOOD.rvs(years, random_state=rng) + 0.3 * (record["year"] - 2020)
    fit, over = jx.fit_maxima(record, "y", "year"), {"year": life}
    risk = 1 - FLOOD.cdf(330 - 0.3 * (life - 2020)).prod()
    return {
        "design life risk": (fit.design_life_risk(330, over=over), risk),
        "design life level": (fit.design_life_level(risk, over=over), 330),
    }


def attribution(years: int, rng: np.random.Generator) -> dict:
    """The record shifts by one scale from its first year to its last."""
    record = pd.DataFrame({"warming": np.linspace(0, 1, years)})
    record["y"] = FLOOD.rvs(years, random_state=rng) + 30 * record["warming"]
    event, fit = FLOOD.isf(1 / PERIOD), jx.fit_maxima(record, "y", "warming")
    found = fit.attribute(event, {"warming": 1}, {"warming": 0})
    return {
        "probability ratio": (found[:1], FLOOD.sf(event - 30) * PERIOD),
        "intensity change": (found[1:], 30),
    }


def peaks(years: int, rng: np.random.Generator) -> dict:
    """Of 100 claims a year, three are above the threshold."""
    above = rng.random(100 * years) < RATE / 100
    claims = np.where(above, LOSS.rvs(len(above), random_state=rng), 10 * rng.random(len(above)))
    fit, tail = jx.fit_pot({"y": claims}, "y", 10, per_year=100), 1 / RATE / PERIOD
    layer = RATE * integrate.quad(LOSS.sf, 50, 100)[0]
    found: dict[str, Any] = {}
    for method in ("posterior", "profile", "delta", "bootstrap"):
        asked: dict[str, Any] = {"method": method, "size": 4000 if method == "posterior" else 400}
        found[f"return period, {method}"] = fit.return_period(LOSS.isf(tail), **asked), PERIOD
        shortfall = fit.expected_shortfall(1 - 1 / 100 / PERIOD, **asked)
        found[f"shortfall, {method}"] = shortfall, _shortfall(LOSS, tail)
        found[f"layer, {method}"] = fit.layer_loss(50, 50, yearly=True, **asked), layer
    return found


def knowledge(years: int, rng: np.random.Generator) -> dict:
    record, old, seen = _floods(years, rng), FLOOD.rvs(100, random_state=rng), FLOOD.isf(0.03)
    known = old[old > seen]
    history = {
        "lower": [*known, None],
        "upper": [*known, seen],
        "years": [1] * len(known) + [100 - len(known)],
    }
    prior: dict[str, Any] = {"shape_prior": "martins_stedinger"}
    excess = stats.expon(10, 5)
    exponential = jx.fit_pot(_floods(RATE * years, rng, excess), "y", 10, shape=0, per_year=RATE)
    light = stats.genextreme(0.1, 100, 30)
    return {
        "Gumbel": _level(jx.fit_maxima(_floods(years, rng, GUMBEL), "y", shape=0), GUMBEL),
        "exponential": (exponential.return_level(PERIOD, size=4000), excess.isf(1 / RATE / PERIOD)),
        "prior": _level(jx.fit_maxima(record, "y", **prior)),
        "prior, shape -0.1": _level(jx.fit_maxima(_floods(years, rng, light), "y", **prior), light),
        "history": _level(jx.fit_maxima(record, "y", history=history), size=4000),
        "history and prior": _level(jx.fit_maxima(record, "y", history=history, **prior)),
    }


def lmoments(years: int, rng: np.random.Generator) -> dict:
    laws = {"gev": FLOOD, "gumbel": GUMBEL, "glo": stats.fisk(5, 0, 100)}
    laws["pearson3"] = stats.pearson3(1.2, 100, 40)
    found = {
        name: _level(jx.fit_lmoments(_floods(years, rng, law), "y", name), law, size=1000)
        for name, law in laws.items()
    }
    logs = stats.pearson3(-0.4, 2, 0.25)
    flows = 10 ** logs.rvs(years, random_state=rng)
    fit = jx.fit_lmoments({"y": flows}, "y", "log_pearson3")
    found["log_pearson3"] = fit.return_level(PERIOD, size=1000), 10 ** logs.isf(1 / PERIOD)
    fit = jx.fit_lmoments({"y": flows * (rng.random(years) > 0.2)}, "y", "log_pearson3")
    found["a fifth zeros"] = fit.return_level(PERIOD, size=1000), 10 ** logs.isf(1 / PERIOD / 0.8)
    return found


def by_duration(
    years: int, rng: np.random.Generator, hours: np.ndarray, reach: float = 2.5
) -> np.ndarray:
    """Uniform values that are dependent over a `reach` in log duration, as a year's storms are."""
    correlation = np.exp(-abs(np.log(hours / hours[:, None])) / reach)
    return stats.norm.cdf(rng.multivariate_normal(0 * hours, correlation, years))


def intensities(years: int, rng: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame(FLOOD.ppf(by_duration(years, rng, HOURS)) * _factor(HOURS), columns=NAMES)


def _factor(hours: Any) -> Any:
    return ((hours + 0.07) / 1.07) ** -0.75 / 5


def low_flows(years: int, rng: np.random.Generator) -> pd.DataFrame:
    flows = 10 ** -DRYNESS.isf(by_duration(years, rng, DAYS, 30)) * (1 + DAYS / 15) ** 0.5
    return pd.DataFrame(flows, columns=[f"{days}D" for days in DAYS])


def durations(years: int, rng: np.random.Generator) -> dict:
    fit = jx.fit_durations(intensities(years, rng))
    low = jx.fit_durations(low_flows(years, rng), tail="lower")
    return {
        f"{name}, {period} years": (
            fit.at(name).return_level(period, size=400),
            FLOOD.isf(1 / period) * _factor(HOURS[NAMES.index(name)]),
        )
        for name, period in (("1h", 10), ("5min", 100), ("24h", 100))
    } | {
        "7-day, 10-year low flow": (
            low.at("7D").return_level(10, size=400),
            10 ** -DRYNESS.isf(0.1) * (1 + 7 / 15) ** 0.5,
        )
    }


TRIALS: dict[str, Trial] = {
    trial.__name__: trial
    for trial in (maxima, trend, attribution, peaks, knowledge, lmoments, durations)
}
