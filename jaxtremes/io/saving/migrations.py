"""For each earlier version of the format, what turns its document into the next version's."""

from collections.abc import Callable
from typing import Any

Document = dict[str, Any]

# Version 1 named each part for its class, and each field for its attribute, private or not.
_TAGS_IN_2 = {
    "Sample": "sample",
    "Column": "column",
    "Call": "call",
    "Variable": "variable",
    "Formula": "formula",
    "MarginSpec": "smooth margin",
    "SmoothSpec": "smooth spec",
    "Spline": "spline",
    "Coded": "coded variable",
    "Product": "product term",
    "Smooth": "smooth term",
    "RandomEffect": "random effect",
    "Design": "design",
    "Posterior": "gaussian posterior",
    "RegressionFit": "regression",
    "Coding": "coding",
    "Neighbours": "forest",
    "ThresholdFit": "additive threshold",
    "LinearThreshold": "linear threshold",
    "Settings": "forest settings",
    "ForestThreshold": "forest threshold",
    "Record": "record",
    "PotFit": "peaks over threshold",
    "BayesianPot": "exact posterior",
    "MaximaFit": "maxima",
    "ModelAverage": "tail average",
    "PooledImputations": "pooled imputations",
    "ExtremalForest": "extremal forest",
    "Locality": "locality",
    "Anchor": "anchor",
    "TailFit": "automatic tail",
    "Component": "component",
    "Curves": "curves",
    "SampleFit": "sample fit",
    "GEVParams": "gev parameters",
    "GPDParams": "gpd parameters",
    "Imputer": "imputer",
    "Chain": "chain",
    "Observed": "observed column",
    "CircularClassifier": "circular classifier",
    "Margins": "margins",
    "RankedLaw": "estimated margin",
    "Tail": "margin tail",
    "JointSample": "joint sample",
    "Permutations": "permutations",
    "Optimum": "optimum",
    "HiddenVariationFit": "hidden regular variation",
    "ConditionalFit": "conditional extremes",
    "Setup": "conditional setup",
    "Fitted": "conditional pair",
    "Regression": "conditional rows",
    "GeometricFit": "geometric extremes",
    "RadialThreshold": "radial threshold",
    "Radii": "radii",
    "MGPFit": "generalized pareto",
    "Exceedances": "exceedances",
    "BlockProduct": "block product",
    "JointFit": "automatic joint model",
    "BlockAverage": "block average",
    "Member": "member",
    "Counted": "counted",
    "MixedCopula": "factor copula",
    "Evidence": "evidence",
    "Binned": "binned rows",
    "Law": "tau law",
    "CovariateIndex": "covariate index",
}
# A fit of version 1 made no checks of itself, and `fit_tail` took its rows as independent.
_ADDED_IN_2: dict[str, dict[str, Any]] = {
    "Record": {"findings": []},
    "PotFit": {"kept_draws": None},
    "TailFit": {"events_found": "", "levels": None, "conditional_index": 1.0, "weights": None},
}


def _from_version_1(document: Document) -> Document:
    objects = [
        {
            "type": _TAGS_IN_2.get(entry["type"], entry["type"]),
            "fields": {name.lstrip("_"): value for name, value in entry["fields"].items()}
            | _ADDED_IN_2.get(entry["type"], {}),
        }
        for entry in document["objects"]
    ]
    return document | {"version": 2, "objects": objects}


MIGRATIONS: dict[int, Callable[[Document], Document]] = {1: _from_version_1}
