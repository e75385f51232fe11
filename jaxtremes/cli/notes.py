"""Text for the terminal."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator

from jaxtremes.errors import InputError

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")

# Messages name Python arguments and verbs in back-quotes; here those are options.
_ARGUMENTS = (
    *("decimal", "delimiter", "encoding", "dayfirst", "missing", "sheet", "time", "timezone"),
    *("level", "probability", "threshold", "quantile", "method", "average", "period", "per_year"),
    *("seed", "new", "above", "below", "margins", "block", "exchangeable", "tail", "start_month"),
    *("min_coverage", "decluster", "extremal_index", "location", "scale", "shape", "shape_prior"),
    *("history", "law", "zeros", "family", "depths", "limit", "over", "response", "by", "site"),
)
_OPTIONS = {name: "--" + name.replace("_", "-") for name in _ARGUMENTS} | {
    "covariates": "--covariate",
    "coordinates": "--coordinate",
    "natural_zero": "--natural-zero",
    "fit_sites": "jaxtremes sites",
    "durations": "--duration",
    "years": "--life",
    "risks": "--risk",
    "fit_lmoments": "--law",
    "decluster=False": "--independent",
    "fit_tail": "the automatic model",
    "fit_maxima": "--maxima",
    "fit_conditional": "--method conditional",
    "fit_geometric": "--method geometric",
}
# Users' names and formulas stand in quotes, and are passed over.
_QUOTED = re.compile(r"""(?<!\w)'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`([\w=]+)`""")


def as_options(message: str) -> str:
    # So that the advice can be pasted into a command.
    message = re.sub(
        r"Set `start_month` to (\d+)(.*?) or to 'auto'",
        r"Give --start-month \1\2 or --start-month auto",
        message,
    )
    return _QUOTED.sub(lambda found: _OPTIONS.get(found[1], found[0]), message)


def note(text: object) -> None:
    print(inert(text), file=sys.stderr)


def inert(text: object) -> str:
    """With control characters spelt out, so that no name in a file can command the terminal."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], str(text))


@contextlib.contextmanager
def standard_output() -> Iterator[None]:
    """Flush what is written within, so that a full disk is reported now, and in a sentence."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        # A reader such as `head` has all that it wants, and the command ends quietly.
        raise
    except OSError as error:
        # Python would flush again as it exits, and print a traceback of its own.
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise InputError(f"Cannot write to standard output: {error.strerror}.") from None
