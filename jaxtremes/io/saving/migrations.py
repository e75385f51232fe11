"""Bringing the JSON document of an older saved model up to the current format.

`load` applies `MIGRATIONS[v]`, which turns version v into v + 1, until the document is current. The
names here are those that old files contain, so they must not follow a renaming in the code.

A document's "objects" are each {"type": tag, "fields": {...}}, and a field {"ref": n} refers to the
n-th of them.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

Document = dict[str, Any]
Arrays = Callable[[int], np.ndarray]
"""A function that returns one of a file's arrays, given its number."""

# Version 1 named each part for its class, and each field for its attribute, private or not.
# The tag of a class that is not listed is its name in lower case words, as in "sample fit".
_TAGS_IN_2 = {
    "MarginSpec": "smooth margin",
    "Coded": "coded variable",
    "Product": "product term",
    "Smooth": "smooth term",
    "Posterior": "gaussian posterior",
    "RegressionFit": "regression",
    "Neighbours": "forest",
    "ThresholdFit": "additive threshold",
    "Settings": "forest settings",
    "PotFit": "peaks over threshold",
    "BayesianPot": "exact posterior",
    "MaximaFit": "maxima",
    "ModelAverage": "tail average",
    "TailFit": "automatic tail",
    "GEVParams": "gev parameters",
    "GPDParams": "gpd parameters",
    "Observed": "observed column",
    "RankedLaw": "estimated margin",
    "Tail": "margin tail",
    "HiddenVariationFit": "hidden regular variation",
    "ConditionalFit": "conditional extremes",
    "Setup": "conditional setup",
    "Fitted": "conditional pair",
    "Regression": "conditional rows",
    "GeometricFit": "geometric extremes",
    "MGPFit": "generalized pareto",
    "JointFit": "automatic joint model",
    "MixedCopula": "factor copula",
    "Binned": "binned rows",
    "Law": "tau law",
}
# A fit of version 1 made no checks of itself, and `fit_tail` took its rows as independent and
# their effects as additive. A joint model knew nothing of time.
_ADDED_IN_2: dict[str, dict[str, Any]] = {
    "Record": {"findings": []},
    "RegressionFit": {"knowledge": None},
    "MaximaFit": {"exact_draws": None},
    "PotFit": {"kept_draws": None},
    "TailFit": {
        "events_found": "",
        "conditional_index": 1.0,
        "levels": None,
        "weights": None,
        "learned": None,
    },
    "Margins": {"pooled": False},
    "JointSample": {"timing": None},
    "Component": {"warp": None, "sizes": None},
}


def _from_version_1(document: Document, _: Arrays) -> Document:
    """Replace the names of classes by stable tags, and add the fields that are new in version 2."""
    objects = []
    for entry in document["objects"]:
        class_name = entry["type"]
        tag = _TAGS_IN_2.get(class_name) or re.sub(r"\B(?=[A-Z])", " ", class_name).lower()
        fields = {name.lstrip("_"): value for name, value in entry["fields"].items()}
        objects.append({"type": tag, "fields": fields | _ADDED_IN_2.get(class_name, {})})
    return document | {"version": 2, "objects": objects}


# A fit of version 2 kept no length of its record, corrected no rounding, and had no point mass at
# zero unless by L-moments. The margins of a joint model were not matched to `fit_tail`, and an
# exact posterior did not know which exceedances were the peaks of clusters. Pooled sites had
# a GEV, no trend and no surface of likeness. Peaks were exact, and had one rate for all rows. A
# model of a record's events did not know their rows.
_ADDED_IN_3: dict[str, dict[str, Any]] = {
    "record": {"years": None, "rows_a_year": None, "resolution": 0.0},
    "knowledge": {"observations": None},
    "peaks over threshold": {"tally": None},
    "annual tail": {"event_rows": None},
    "annual law": {"zero_share": None},
    "exact posterior": {"above": None},
    "sites": {"zeros": None, "trend": None},
    "site scaling": {"family": "gev"},
    "site surfaces": {"likeness": None},
    "site laws": {"years": None},
    "estimated margin": {"matching": None, "given": None},
}


# Version 2 also held the joint models' working arrays: those, such as their exceedances, that can
# be derived again from the data. These are their tags.
_DROPPED_IN_3 = {
    "conditional pair",
    "conditional rows",
    "radii",
    "exceedances",
    "evidence",
    "binned rows",
}
# Objects refer to each other by position, so one that is dropped is replaced by this placeholder.
_PLACEHOLDER = {"type": "tuple", "fields": {"items": []}}


def _from_version_2(document: Document, arrays: Arrays) -> Document:
    """Drop the joint models' working arrays, and add the fields that are new in version 3."""

    def migrated(entry: dict[str, Any]) -> dict[str, Any]:
        """One saved object as version 3 has it, or a placeholder if that version drops it."""
        if entry["type"] in _DROPPED_IN_3:
            return _PLACEHOLDER
        fields = _without_working_arrays(entry, document["objects"], arrays)
        return entry | {"fields": fields | _ADDED_IN_3.get(entry["type"], {})}

    objects = _without_censored_gev([migrated(entry) for entry in document["objects"]])
    return document | {"version": 3, "objects": objects}


def _without_censored_gev(objects: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Restate each "censored gev" regression as a GEV whose observations have a floor.

    Version 2 had that family for lists of events, with the floor as its one constant. The new
    objects must come before the regression that refers to them, so all are numbered again.
    """
    old_family = {"type": "built-in", "fields": {"kind": "family", "name": "censored gev"}}
    if old_family not in objects:
        return objects
    restated: list[dict[str, Any]] = []
    new_numbers: list[int] = []

    def renumbered(value: Any) -> Any:
        if isinstance(value, list):
            return [renumbered(item) for item in value]
        return {"ref": new_numbers[value["ref"]]} if isinstance(value, dict) else value

    def add(tag: str, fields: dict[str, Any]) -> dict[str, int]:
        restated.append({"type": tag, "fields": fields})
        return {"ref": len(restated) - 1}

    for entry in objects:
        fields = {name: renumbered(value) for name, value in entry["fields"].items()}
        if entry == old_family:
            fields["name"] = "gev"
        if (
            entry["type"] == "regression"
            and objects[entry["fields"]["family"]["ref"]] == old_family
        ):
            (floor,) = restated[fields["constants"]["ref"]]["fields"]["items"]
            unused = ("ceiling", "truncated_below", "truncated_above", "weights", "lesser")
            observations = add("observations", {"floor": floor} | dict.fromkeys(unused))
            known: dict[str, Any] = dict.fromkeys(("shape", "prior", "censored"))
            if fields["knowledge"] is not None:
                known = restated[fields["knowledge"]["ref"]]["fields"]
            fields["knowledge"] = add("knowledge", known | {"observations": observations})
            fields["constants"] = add("tuple", {"items": []})
        new_numbers.append(add(entry["type"], fields)["ref"])
    return restated


def _without_working_arrays(
    entry: dict[str, Any], objects: list[dict[str, Any]], arrays: Arrays
) -> dict[str, Any]:
    """An object's fields in version 3.

    Where a field referred to a dropped object, the parts of that object which belong to the fitted
    model become fields themselves.
    """

    def fields_of(reference: dict[str, int]) -> dict[str, Any]:
        return objects[reference["ref"]]["fields"]

    def array_of(reference: dict[str, int]) -> np.ndarray:
        return arrays(fields_of(reference)["number"])

    fields = dict(entry["fields"])
    match entry["type"]:
        case "conditional extremes":
            pairs = [fields_of(pair) for pair in fields.pop("fits")]
            fields["optima"] = [pair["optimum"] for pair in pairs]
            fields["ridges"] = [pair["ridge"] for pair in pairs]
        case "geometric extremes":
            del fields["rows"]
        case "generalized pareto":
            del fields["known_scores"]
            rows = fields_of(fields.pop("rows"))["log_x"]
            # Rows that were withheld left only their count.
            fields["exceedances"] = fields_of(rows).get("count") or len(array_of(rows))
        case "factor copula":
            evidence = fields_of(fields.pop("evidence"))
            binned = fields_of(evidence["rows"])
            # Each binned row stood for `repeats` rows of data, and lay in one stratum. Version 3
            # keeps only the share of the data in each stratum.
            repeats = array_of(evidence["repeats"])
            stratum_count = len(array_of(evidence["levels"]))
            counts = np.bincount(
                array_of(binned["strata"]), weights=repeats, minlength=stratum_count
            )
            shares = counts / repeats.sum()
            fields |= {name: evidence[name] for name in ("covariate_index", "levels")}
            fields["edges"] = binned["edges"]
            fields["shares"] = shares.tolist()
            fields["offsets"] = array_of(binned["offsets"]).tolist()
    return fields


MIGRATIONS: dict[int, Callable[[Document, Arrays], Document]] = {
    1: _from_version_1,
    2: _from_version_2,
}
