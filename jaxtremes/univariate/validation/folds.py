"""Models of the same exceedances, as arrays."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxtremes.errors import InputError
from jaxtremes.regression.family import GPD
from jaxtremes.regression.likelihood import Problem
from jaxtremes.regression.problem import common_sizes, problem_of
from jaxtremes.univariate.pot.result import PotFit


def by_name(models: Any, kind: type, remedy: str) -> dict[Hashable, Any]:
    """A dict of models of one `kind` as it is; a list of them, or one, numbered from 1."""
    if not isinstance(models, Mapping):
        models = dict(enumerate(models if isinstance(models, list | tuple) else [models], start=1))
    if not models:
        raise InputError("`models` is empty.")
    for name, model in models.items():
        if not isinstance(model, kind):
            raise InputError(f"Model {name!r} is a {type(model).__name__}; {remedy}.")
    return dict(models)


def named_models(models: Any) -> dict[Hashable, PotFit]:
    """The same for models whose folds are to be refitted, which is done for the GPD alone."""
    named = by_name(models, PotFit, "use results of `fit_pot`")
    for name, model in named.items():
        if model.regression.family is not GPD:
            raise InputError(
                f"Model {name!r} has the {model.regression.family.label} `family`, and only the "
                "GPD is cross-validated. Compare it by its `aic` or `bic`."
            )
    return named


def require_same_exceedances(models: Mapping[Hashable, PotFit], remedy: str = "") -> None:
    (first_name, first), *others = models.items()
    for name, model in others:
        if model.exceedances != first.exceedances or not np.allclose(
            model.regression.observed, first.regression.observed, rtol=1e-9, atol=0
        ):
            raise InputError(
                f"Models {first_name!r} and {name!r} have different exceedances "
                f"({first.exceedances:,} and {model.exceedances:,}), so they cannot be compared. "
                f"Fit them with one threshold to the same complete rows.{remedy}"
            )


def shared_problems(models: Sequence[PotFit]) -> list[Problem]:
    """The models' problems, padded alike so that one program serves them all."""
    sizes = common_sizes([model.regression for model in models])
    return [problem_of(model.regression, sizes) for model in models]
