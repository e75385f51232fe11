"""Text for the terminal."""

import re
import sys

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def note(text: object) -> None:
    print(inert(text), file=sys.stderr)


def inert(text: object) -> str:
    """With control characters spelt out, so that no name in a file can command the terminal."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], str(text))
