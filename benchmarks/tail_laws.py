"""Generators of a response Y and its covariates, each with exact conditional quantiles."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, stats

import jaxtremes as jx

_SITES = ["north", "east", "south", "west"]


class Generator(NamedTuple):
    rows: int
    simulate: Callable[[int, int], pd.DataFrame]
    """From a number of rows and a seed to a complete table."""
    quantile: Callable[[float, pd.DataFrame], Any]
    missing: float = 0.0
    """The share of each covariate that a fit does not see."""

    def replicate(self, seed: int, rows: int, new_rows: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A table to fit, and new rows from the same population."""
        data, rng = self.simulate(rows, 2 * seed), np.random.default_rng(seed)
        for name in data.columns.drop("Y"):
            data[name] = data[name].mask(rng.uniform(size=rows) < self.missing)
        new = self.simulate(rows, 2 * seed + 1).sample(new_rows, random_state=seed)
        return data, new.drop(columns="Y")


def _covariates(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    a = rng.normal(size=rows)
    columns: dict[str, Any] = {
        "a": a,
        "b": rng.uniform(-1, 1, rows),
        "c": np.exp(0.3 * a + 0.5 * rng.normal(size=rows)),
        "site": rng.choice(_SITES, rows, p=[0.4, 0.3, 0.2, 0.1]),
    }
    columns |= {f"noise{i}": rng.normal(size=rows) for i in range(1, 7)}
    # It has a stream of its own, and so leaves the other draws as they are.
    return pd.DataFrame(columns).assign(day=rng.spawn(1)[0].integers(1, 366, rows))


def _by_site(x: pd.DataFrame, *values: float) -> np.ndarray:
    return x["site"].map(dict(zip(_SITES, values, strict=True))).to_numpy(float)


def _generator(
    rows: int,
    columns: str,
    law: Callable[[pd.DataFrame], Any],
    missing: float = 0.0,
    persistence: float = 0.0,
) -> Generator:
    """With `persistence`, the response and the noise columns are autoregressions, ranked anew."""

    def slow(steps: Any) -> np.ndarray:
        return signal.lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], steps)

    def simulate(size: int, seed: int) -> pd.DataFrame:
        rng = np.random.default_rng(seed)
        table = _covariates(size, rng)[columns.split()]
        if not persistence:
            return table.assign(Y=law(table).rvs(size, random_state=rng))
        table = table.assign(**{name: slow(table[name]) for name in table.filter(like="noise")})
        return table.assign(Y=law(table).isf(stats.norm.sf(slow(rng.normal(size=size)))))

    def quantile(probability: float, table: pd.DataFrame) -> np.ndarray:
        return law(table).ppf(np.full(len(table), probability))

    return Generator(rows, simulate, quantile, missing)


def _utopia(rows: int) -> Generator:
    return Generator(rows, jx.datasets.simulate_utopia, jx.datasets.utopia_quantile, 0.02)


GENERATORS = {
    "utopia": _utopia(21_000),
    "utopia_short": _utopia(4000),
    # Shape 1/4, with a location and a scale that move apart.
    "student": _generator(
        10_000,
        "a b site noise1",
        lambda x: stats.t(
            4, 2 * np.sin(3 * x["b"]), np.exp(0.25 * x["a"]) * _by_site(x, 1, 1.3, 0.8, 1)
        ),
    ),
    # Shape 0. The body's form changes with `b`, so this is no location-scale family.
    "gamma": _generator(
        5000,
        "b c site noise1",
        lambda x: stats.gamma(np.exp(0.7 + 0.6 * x["b"]), 0, x["c"] ** 0.4),
        missing=0.1,
    ),
    # Shape -1/4, below an endpoint that moves.
    "beta": _generator(
        5000,
        "a b noise1",
        lambda x: stats.beta(2, 4, 0.5 * x["a"], 10 + 4 * x["b"] ** 2),
    ),
    # Both have shape 0, and reach it very slowly: from below and from above.
    "normal": _generator(
        20_000,
        "a b site noise1",
        lambda x: stats.norm(x["a"] + _by_site(x, 0, 1, 0, -1), 1.5 + 0.5 * np.cos(3 * x["b"])),
    ),
    "lognormal": _generator(
        50_000,
        "a b noise1",
        lambda x: stats.lognorm(0.6 + 0.08 * x["b"], 0, np.exp(0.3 * np.tanh(x["a"]))),
    ),
    # Exactly generalized Pareto, with a shape from -0.05 to 0.25.
    "moving_shape": _generator(
        10_000,
        "a b site noise1",
        lambda x: stats.genpareto(
            0.1 + 0.05 * x["b"] + _by_site(x, -0.1, 0.1, 0, 0), 0, np.exp(0.2 * x["a"])
        ),
    ),
    # One covariate of nine matters.
    "irrelevant": _generator(
        2000,
        "a b site " + " ".join(f"noise{i}" for i in range(1, 7)),
        lambda x: stats.genpareto(0.1, 0, np.exp(0.3 * x["a"])),
    ),
    # No covariates, and shape 1/6.
    "burr": _generator(3000, "", lambda x: stats.burr12(2, 3)),
    # High values last for many rows, and so do the swings of three irrelevant covariates.
    "dependent": _generator(
        10_000,
        "a noise1 noise2 noise3",
        lambda x: stats.genpareto(0.1, 0, np.exp(0.3 * x["a"])),
        persistence=0.95,
    ),
    # Effects that multiply, over three orders of magnitude, and one that comes round each year.
    "multiplicative": _generator(
        6000,
        "a b day noise1",
        lambda x: stats.invgamma(
            6, 0, np.exp(0.9 * x["a"] + 0.8 * x["b"] + 0.6 * np.cos(x["day"] / 58.13))
        ),
    ),
    # The rest have interactions. This one is mild, and in the scale.
    "interaction": _generator(
        10_000,
        "a b noise1",
        lambda x: stats.gumbel_r(0, np.exp(0.2 * x["a"] + 0.25 * np.tanh(x["a"]) * x["b"])),
    ),
    # An effect on the scale that changes sign from site to site.
    "sign_change": _generator(
        8000,
        "a b site noise1",
        lambda x: stats.genpareto(0.05, 0, np.exp(0.4 * x["a"] * _by_site(x, 1, -1, 0.5, -1))),
    ),
    # Two numbers act only together, on the location and on the scale.
    "product": _generator(
        8000,
        "a b c noise1",
        lambda x: stats.gumbel_r(2 * x["a"] * x["b"], np.exp(0.6 * x["a"] * x["b"])),
    ),
    # Each site has its own season, and a curved effect grows with another covariate.
    "seasons_by_site": _generator(
        10_000,
        "a b site day",
        lambda x: stats.gamma(
            3,
            3 * np.sin(2 * x["b"]) * np.tanh(x["a"]),
            np.exp(0.5 * np.cos(x["day"] / 58.13 + _by_site(x, 0, 1.5, 3, 4.5))),
        ),
    ),
}
