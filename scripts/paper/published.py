"""The numbers printed in the paper, right or wrong, by its table numbers.

Belzile, Hazra and Yadav, "An utopic adventure in the modelling of conditional univariate and
multivariate extremes". Numbers from its running text stand beside the items that show them.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd


def _table(columns: Sequence[Any], rows: Mapping[str, Sequence[float]]) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), list(rows), list(columns))


def _by_model(columns: Sequence[Any], *rows: Sequence[float]) -> pd.DataFrame:
    return _table(columns, {f"Model {number}": row for number, row in enumerate(rows, 1)})


_THRESHOLDS = [0.95, 0.96, 0.97, 0.98, 0.99]
_JOINT_THRESHOLDS = [0.9, 0.95, 0.96, 0.97, 0.98]
_CLUSTERS = ["C1", "C2", "C3", "C4", "C5"]

# Its `impute` and `missForest` are our "median" and "forest".
TABLE_1 = _table(
    ["V1", "V2", "V3", "V4", "WindSpeed", "WindDirection"],
    {
        "gam": [3.00, 3.78, 5.56, 1.19, 1.01, 0.71],
        "median": [4.23, 5.24, 5.77, 1.29, 1.11, 1.62],
        "mice": [4.41, 5.73, 7.70, 1.50, 0.77, 1.35],
        "forest": [3.08, 3.91, 5.44, 1.23, 0.73, 1.04],
    },
)
TABLE_2 = _table(
    _THRESHOLDS,
    {
        "Quantile forest (quantregForest)": [94.64, 95.51, 96.47, 97.50, 98.46],
        "Extremal forest (erf)": [94.83, 95.80, 96.80, 97.92, 99.01],
        "Additive (evgam)": [94.47, 95.58, 96.67, 97.67, 98.75],
    },
)
TABLE_4 = {
    0.5: _by_model(
        _THRESHOLDS,
        [0.140, 0.170, 0.215, 0.260, 0.070],
        [0.175, 0.215, 0.270, 0.365, 0.135],
        [0.220, 0.210, 0.240, 0.230, 0.365],
        [0.285, 0.290, 0.320, 0.340, 0.240],
        [0.295, 0.335, 0.405, 0.460, 0.295],
        [0.240, 0.250, 0.285, 0.305, 0.295],
        [0.300, 0.320, 0.355, 0.355, 0.345],
    ),
    0.95: _by_model(
        _THRESHOLDS,
        [0.395, 0.470, 0.565, 0.660, 0.540],
        [0.500, 0.590, 0.710, 0.780, 0.795],
        [0.585, 0.525, 0.615, 0.745, 0.890],
        [0.685, 0.695, 0.775, 0.815, 0.720],
        [0.755, 0.840, 0.910, 0.905, 0.825],
        [0.655, 0.655, 0.730, 0.765, 0.820],
        [0.715, 0.740, 0.825, 0.880, 0.880],
    ),
}
TABLE_5 = _by_model(
    _THRESHOLDS[:4],
    [183.0, 182.2, 187.7, 195.5],
    [181.5, 182.5, 189.9, 202.0],
    [189.7, 195.5, 213.8, 239.6],
    [209.5, 200.4, 202.5, 209.6],
    [226.0, 210.8, 207.7, 213.8],
    [215.0, 210.7, 217.8, 234.4],
    [225.3, 215.4, 219.0, 237.7],
)
TABLE_6 = {
    "p1": _table(
        _JOINT_THRESHOLDS,
        {
            "Conditional": [19.12, 26.39, 24.16, 28.23, 22.43],
            "Hidden regular variation": [3.48, 5.00, 5.12, 5.30, 6.28],
            "Geometric": [4.30, 5.16, 5.37, 6.10, 6.40],
        },
    ),
    "p2": _table(
        _JOINT_THRESHOLDS,
        {
            "Conditional": [3.66, 8.53, 7.53, 14.14, 5.29],
            "Hidden regular variation": [2.52, 5.56, 7.44, 8.85, 11.40],
            "Geometric": [1.82, 3.41, 3.14, 5.37, 5.69],
        },
    ),
}
TABLE_7 = _table(
    _CLUSTERS,
    {
        "log p1": [-6.76, -16.55, -9.22, -6.81, -17.01],
        "log p2": [-7.06, -18.82, -10.83, -6.93, -17.82],
    },
)
TABLE_8 = _table(
    _CLUSTERS,
    {
        "Sites": [8, 12, 13, 8, 9],
        "log p1": [-6.153, -18.243, -8.502, -6.352, -26.723],
        "log p2": [-6.517, -20.888, -10.370, -6.514, -27.675],
        "α": [1, 0.099, 0.3, 1, 0.098],
        "β": [0.35, 0.33, 0.43, 0.48, 0.22],
    },
)
TABLE_9 = _table(
    ["Hüsler–Reiss, C1", "Hüsler–Reiss, C4", "Logistic, C1", "Logistic, C4"],
    {
        "Coefficient": [0.567, 0.545, 0.594, 0.590],
        "log p1": [-6.747, -7.100, -4.834, -5.264],
        "log p2": [-7.445, -7.409, -6.897, -6.898],
        "χ": [0.451, 0.460, 0.490, 0.495],
    },
)
TABLE_10 = _table(
    [f"{name}, {score}" for name in ("C1", "C4") for score in ("pairs", "triples", "unequal")],
    {
        "Logistic": [6.4, 4.2, 6.4, 9.2, 7.3, 9.2],
        "Hüsler–Reiss": [12.3, 16.0, 19.3, 16.6, 19.1, 17.8],
        "Conditional": [11.5, 8.3, 61.3, 14.6, 10.7, 61.7],
    },
)
