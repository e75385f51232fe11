"""The text that `summary()` returns, and the columns of an interval."""

import pandas as pd


class Summary(str):
    """Text that shows as itself at a prompt or in a notebook, without `print`."""

    def __repr__(self) -> str:
        return str(self)


def paragraphs(*parts: str | pd.DataFrame) -> Summary:
    """Join text and tables, leaving out those that are empty."""
    texts = [
        part if isinstance(part, str) else part.to_string(float_format="{:.4g}".format)
        for part in parts
        if len(part)
    ]
    return Summary("\n\n".join(texts))


INTERVAL_COLUMNS = ("estimate", "lower", "upper")
