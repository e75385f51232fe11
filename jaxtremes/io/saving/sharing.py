"""The fields that are saved for one part of a model, with or without the rows it was fitted to.

`graph.py` calls this for each class in `schema.py`. With `save(..., rows=False)`, a model can be
shared without its data.
"""

from typing import Any

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.io.saving.schema import ENTRIES
from jaxtremes.tables.withheld import withhold
from jaxtremes.univariate.pot.result import PotFit
from jaxtremes.univariate.tails.uncertainty import EXACT_DRAWS


def saved_fields(tag: str, value: Any, *, with_rows: bool) -> dict[str, Any]:
    """The declared fields of `value`, by name.

    Unless `with_rows` is true, those that hold rows become `Withheld`, and an object that is of no
    use without them is an `InputError`.
    """
    entry = ENTRIES[tag]
    kept = value if entry.strip is None else entry.strip(value)
    fields = {name: getattr(kept, attribute) for name, attribute in entry.attributes.items()}
    if with_rows:
        return fields
    if entry.made_of_rows:
        raise InputError(
            f"This model cannot be saved with `rows=False`, because the results of its {tag} are "
            "made from the fitted rows themselves. Save it whole, and share it as you would the "
            "data."
        )
    if isinstance(value, PotFit) and value.has_exact_posterior and value.kept_draws is None:
        # The exact posterior is computed from the rows, so draws from it are saved in their place.
        fields["kept_draws"] = value.exact_posterior(EXACT_DRAWS, checks.rng(seed=0)).sample
    return fields | {name: withhold(fields[name]) for name in entry.rows}
