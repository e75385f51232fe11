"""Read the small tables that a fit's `Origin` has kept from its call, as the fit read them."""

from typing import Any

import pandas as pd

from jaxtremes.errors import attempt
from jaxtremes.origin import is_small
from jaxtremes.tables.inputs import as_table


def kept_table(argument: Any) -> pd.DataFrame | None:
    """Return an argument of an `Origin` as a table, or None if it was not kept or is no table."""
    return attempt(as_table, argument) if argument is not None and is_small(argument) else None
