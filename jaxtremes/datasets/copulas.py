"""Copulas on standard Gumbel margins, to simulate from and to give exact joint probabilities."""

import decimal
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.distributions.stable import scaled_log_stable
from jaxtremes.errors import InputError
from jaxtremes.multivariate.joint.event import NamedLevels, read_region
from jaxtremes.multivariate.joint.regions import Region
from jaxtremes.multivariate.margins.known_laws import GUMBEL
from jaxtremes.multivariate.margins.result import Margins
from jaxtremes.numerics.one_factor import FactorBox, log_factor_probability
from jaxtremes.numerics.quadrature import interval_nodes
from jaxtremes.numerics.runtime import TopLevel

_FAMILIES = ("gaussian", "logistic", "inverted_logistic")
_MIXTURE_NODES = 24
_MOST_CORNERS = 2**13
_UTOPULA = (
    ("logistic", (0.4, 0.9), (4, 14, 19, 28, 30, 38, 43, 44)),
    ("inverted_logistic", (0.4, 0.9), (6, 11, 12, 13, 16, 23, 24, 27, 35, 36, 37, 39)),
    ("gaussian", (0.3, 0.9), (8, 21, 25, 26, 32, 33, 34, 40, 41, 42, 48, 49, 50)),
    ("logistic", (0.4, 0.9), (3, 10, 15, 18, 22, 29, 45, 47)),
    ("inverted_logistic", (0.4, 0.9), (1, 2, 5, 7, 9, 17, 20, 31, 46)),
)

_log_factor = TopLevel(log_factor_probability, static_argnums=1)


@dataclass(frozen=True)
class Simulator(ABC):
    columns: tuple[str, ...]

    def sample(self, n: int, seed: int = 0) -> pd.DataFrame:
        """Independent rows, on standard Gumbel margins."""
        table = self.draw(checks.whole_number(n, "n"), checks.rng(seed))
        return pd.DataFrame(table, columns=list(self.columns))

    def log_probability(self, above: NamedLevels = None, below: NamedLevels = None) -> float:
        """The exact value of what a joint model's `log_probability` estimates."""
        margins = Margins(self.columns, (GUMBEL,) * len(self.columns))
        region = read_region(above, below, margins).scaled(margins.model)
        return -math.inf if region.is_empty else self.log_box(region)

    @abstractmethod
    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray: ...

    # On the exponential scale.
    @abstractmethod
    def log_box(self, region: Region) -> float: ...


@dataclass(frozen=True)
class Copula(Simulator):
    """The result of `copula`."""

    family: str
    parameter: tuple[float, float]
    """The range that each row draws its own from."""

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        from scipy.special import log_ndtr

        value, shape = rng.uniform(*self.parameter, (n, 1)), (n, len(self.columns))
        if self.family == "gaussian":
            normal = np.sqrt(value) * rng.normal(size=(n, 1))
            normal = normal + np.sqrt(1 - value) * rng.normal(size=shape)
            return GUMBEL.values(-log_ndtr(-normal))
        gumbel = scaled_log_stable(value, rng) + value * rng.gumbel(size=shape)
        return gumbel if self.family == "logistic" else GUMBEL.values(np.exp(-gumbel))

    def log_box(self, region: Region) -> float:
        if not region.bounded.any():
            return 0.0
        bounds, counts = np.unique(np.array(region)[:, region.bounded], axis=1, return_counts=True)
        lowest, highest = self.parameter
        shares, weights = interval_nodes(1 if lowest == highest else _MIXTURE_NODES)
        values, bounds = lowest + (highest - lowest) * shares, np.maximum(bounds, 0)
        if self.family == "gaussian":
            logs = _log_gaussian(values, bounds, counts)
        else:
            logs = np.array([_log_corners(self.family, value, bounds, counts) for value in values])
        return float(np.logaddexp.reduce(logs + np.log(weights)))


@dataclass(frozen=True)
class IndependentBlocks(Simulator):
    """The result of `independent_blocks` and `utopula`."""

    blocks: tuple[Simulator, ...]

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        table = np.empty((n, len(self.columns)))
        for block in self.blocks:
            table[:, self._places(block)] = block.draw(n, rng)
        return table

    def log_box(self, region: Region) -> float:
        return sum(block.log_box(region.select(self._places(block))) for block in self.blocks)

    def _places(self, block: Simulator) -> list[int]:
        return [self.columns.index(name) for name in block.columns]


def copula(family: str, parameter: Any, columns: int | Sequence[str] = 3) -> Copula:
    """A simulator of an exchangeable copula on Gumbel margins, with exact probabilities.

    Args:
        family: "gaussian", "logistic" or "inverted_logistic".
        parameter: The correlation, in [0, 1), or α, in (0, 1]. Given a pair of them, each row draws
            its own uniformly in between.
        columns: A list of names, or their number: Y1, Y2 and so on.

    Returns:
        A `Copula`, with `sample` and `log_probability`.

    Examples:
        >>> import jaxtremes as jx
        >>> round(jx.datasets.copula("inverted_logistic", 1.0, 2).log_probability(above=50.0), 6)
        -100.0
    """
    family = checks.choice(family, _FAMILIES, "family")
    ends = sorted(checks.number(end, "parameter") for end in checks.several(parameter, "parameter"))
    if len(ends) > 2 or ends[0] < 0 or ends[-1] > 1 or float(family == "gaussian") in ends:
        allowed = "[0, 1)" if family == "gaussian" else "(0, 1]"
        raise InputError(f"`parameter` must be one or two numbers in {allowed}, not {parameter!r}.")
    if np.ndim(columns) == 0:
        columns = [f"Y{j + 1}" for j in range(checks.whole_number(columns, "columns"))]
    return Copula(_distinct(columns), family, (ends[0], ends[-1]))


def independent_blocks(*blocks: Simulator) -> IndependentBlocks:
    """Set simulators of different columns side by side.

    Args:
        *blocks: Results of `copula` that share no column.

    Returns:
        An `IndependentBlocks`, with `sample` and `log_probability`.

    Examples:
        >>> import jaxtremes as jx
        >>> pairs = (jx.datasets.copula("gaussian", 0.7, [*names]) for names in ("ab", "cd"))
        >>> sites = jx.datasets.independent_blocks(*pairs).sample(2000)
        >>> sites.columns.tolist()
        ['a', 'b', 'c', 'd']
    """
    if not blocks or not all(isinstance(block, Simulator) for block in blocks):
        raise InputError("Give one or more results of `copula`.")
    return IndependentBlocks(_distinct([name for each in blocks for name in each.columns]), blocks)


def utopula() -> IndependentBlocks:
    """The generator of the EVA 2023 Data Challenge's Task 4: five mixtures over Y1 to Y50.

    Returns:
        An `IndependentBlocks`, with `sample` and `log_probability`.

    Examples:
        >>> import jaxtremes as jx
        >>> jx.datasets.utopula().sample(10).shape
        (10, 50)
    """
    blocks = (copula(*law, [f"Y{j}" for j in sites]) for *law, sites in _UTOPULA)  # type: ignore[call-arg, arg-type]
    return IndependentBlocks(tuple(f"Y{j + 1}" for j in range(50)), tuple(blocks))


def _distinct(columns: Any) -> tuple[str, ...]:
    names = tuple(map(str, columns))
    if not names or len(set(names)) < len(names):
        raise InputError(f"Columns need different names, not {checks.listing(names) or 'none'}.")
    return names


def _log_gaussian(correlations: np.ndarray, bounds: np.ndarray, counts: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri_exp

    lower, upper = np.clip(-ndtri_exp(-bounds), -1e3, 1e3)
    arrays = (np.tile(array, (len(correlations), 1)) for array in (lower, upper, counts * 1.0))
    return _log_factor(FactorBox(*arrays, correlations, None), 1024)  # type: ignore[call-arg, arg-type]


def _log_corners(family: str, alpha: float, bounds: np.ndarray, counts: np.ndarray) -> float:
    """Inclusion and exclusion over a box's corners, with digits enough for what cancels."""
    if family == "logistic":
        bounds = np.exp(-GUMBEL.values(bounds))[::-1]
    choices = [
        range(n + 1 if far < np.inf else 1) for n, far in zip(counts, bounds[1], strict=True)
    ]
    if math.prod(map(len, choices)) > _MOST_CORNERS:
        raise InputError(
            f"The exact sum has over {_MOST_CORNERS:,} terms. Use fewer distinct levels."
        )
    for digits in (40, 160, 640):
        with decimal.localcontext(prec=digits):
            power = decimal.Decimal(alpha)
            near, far = ([decimal.Decimal(x) ** (1 / power) for x in row] for row in bounds)
            total = largest = decimal.Decimal(0)
            for moved in itertools.product(*choices):
                entries = list(zip(counts.tolist(), moved, near, far, strict=True))
                inner = sum((n - k) * a + (k * b if k else 0) for n, k, a, b in entries)
                term = math.prod(math.comb(n, k) for n, k, *_ in entries) * (-(inner**power)).exp()
                total, largest = total + (-1) ** sum(moved) * term, max(largest, term)
            if total > largest.scaleb(20 - digits):
                return float(total.ln())
    return -math.inf
