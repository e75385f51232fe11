"""A model's saved fields, with or without the rows that it was fitted to."""

from typing import Any

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.io.saving.schema import ENTRIES
from jaxtremes.tables.withheld import withhold
from jaxtremes.univariate.pot.result import PotFit
from jaxtremes.univariate.tails.uncertainty import EXACT_DRAWS


def saved_fields(tag: str, value: Any, rows: bool) -> dict[str, Any]:
    entry = ENTRIES[tag]
    fields = {name: getattr(value, attribute) for name, attribute in entry.attributes.items()}
    if rows:
        return fields
    if entry.made_of_rows:
        raise InputError(
            f"This cannot be saved with `rows=False`: the answers of its {tag} are made from the "
            "fitted rows themselves. Save it whole, and share it as you would the data."
        )
    if isinstance(value, PotFit) and value.has_exact_posterior and value.kept_draws is None:
        fields["kept_draws"] = value.exact_posterior(EXACT_DRAWS, checks.rng(0)).sample
    return fields | {name: withhold(fields[name]) for name in entry.rows}
