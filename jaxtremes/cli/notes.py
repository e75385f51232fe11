"""The text that the command prints to the terminal: its notes, warnings and errors.

The library words its messages for Python users, so they are translated here to name the command's
options. They may quote a file's contents, so they are also made safe to print.
"""

import contextlib
import os
import re
import sys
from collections.abc import Iterator

from jaxtremes.errors import InputError

# Every control character but the tab and the line feed.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")

# Messages name Python arguments and functions in backquotes. These arguments have an option of the
# same name, and `_OPTIONS` adds those that differ.
_ARGUMENTS = (
    "above",
    "anisotropy",
    "at",
    "average",
    "below",
    "block",
    "by",
    "counterfactual",
    "dayfirst",
    "decimal",
    "decluster",
    "delimiter",
    "depths",
    "encoding",
    "exchangeable",
    "extremal_index",
    "factual",
    "family",
    "graph",
    "header",
    "history",
    "law",
    "layout",
    "level",
    "limit",
    "location",
    "low_outliers",
    "margins",
    "member",
    "method",
    "min_coverage",
    "min_period",
    "missing",
    "names",
    "new",
    "nugget",
    "over",
    "per_year",
    "period",
    "probability",
    "quantile",
    "regional_skew",
    "relative",
    "response",
    "scale",
    "sectors",
    "seed",
    "shape",
    "shape_prior",
    "sheet",
    "site",
    "skip",
    "start_month",
    "tail",
    "threshold",
    "time",
    "timezone",
    "within",
    "zeros",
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
    "header=None": "--header none",
    "decluster=False": "--independent",
    "fit_tail": "the automatic model",
    "fit_maxima": "--maxima",
    "fit_bulletin17c": "--bulletin17c",
    "fit_conditional": "--method conditional",
    "fit_geometric": "--method geometric",
}
# A name in backquotes. Users' own names and formulas are in ordinary quotes, which are matched too,
# so that any backquotes inside them are left alone.
_QUOTED = re.compile(r"""(?<!\w)'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`([\w=]+)`""")


def as_options(message: str) -> str:
    """Replace the Python names in a message, such as `per_year`, by options, such as --per-year."""
    # This advice is reworded whole, so that it can be pasted into a command.
    message = re.sub(
        r"Set `start_month` to (\d+)(.*?) or to 'auto'",
        r"Give --start-month \1\2 or --start-month auto",
        message,
    )
    # A match that is no known name in backquotes is replaced by itself.
    return _QUOTED.sub(lambda match: _OPTIONS.get(match[1], match[0]), message)


@contextlib.contextmanager
def renaming(**options: str) -> Iterator[None]:
    """Name these arguments by these options in any `InputError` from a `with` block.

    It is for a subcommand in which an argument has another option than `as_options` would give it.
    """
    try:
        yield
    except InputError as error:
        message = _QUOTED.sub(lambda match: options.get(match[1], match[0]), str(error))
        raise InputError(message) from None


def note(text: object) -> None:
    """Print to standard error, which leaves standard output for the results."""
    print(escape_controls(text), file=sys.stderr)


def escape_controls(text: object) -> str:
    """The text with its control characters escaped, so that a file cannot command the terminal."""
    # `ascii` writes a character as a Python literal, whose quotes are cut off.
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], str(text))


@contextlib.contextmanager
def standard_output() -> Iterator[None]:
    """Flush standard output at the end of a `with` block that writes to it.

    A failure to write, as on a full disk, then becomes an `InputError` and not a traceback at exit.
    """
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
