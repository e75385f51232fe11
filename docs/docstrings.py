"""Prepares the package's docstrings for the API reference."""

import re

import griffe

DOCTEST = re.compile(r"^>>> .*(?:\n.+)*", re.M)


class PlainDocstrings(griffe.Extension):
    def on_object(self, *, obj, **_):
        """Fence the doctests outside a section of examples, lest they be read as quotations."""
        if obj.docstring:
            obj.docstring.value = DOCTEST.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)

    def on_class(self, *, cls, **_):
        """Give an override without a docstring its parent's, as `help` does."""
        for parent in cls.mro():
            for name, member in cls.members.items():
                if not member.docstring and name in parent.members:
                    member.docstring = parent.members[name].docstring
