"""A formula's operators, with R's precedence and meaning. Formulaic parses; nothing is evaluated.

Its own expansion differs from R's for `%in%` and for an intercept in brackets, and has no limit.
"""

import ast
import functools
from collections.abc import Iterable
from typing import Any

from jaxtremes.errors import InputError

MOST_COEFFICIENTS = 5000
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "in": 3, ":": 4, "**": 5}
_MOST_PAIRS = 50 * MOST_COEFFICIENTS

Term = tuple[str, ...]
"""The code of each of its variables."""


def expand(code: str) -> list[Term]:
    """The terms in the order in which they are written. The intercept is first, and is empty.

    >>> expand("z + (x - 1) + w %in% z")
    [('z',), ('x',), ('w', 'z')]
    """
    from formulaic.parser.algos import tokenize, tokens_to_ast

    intercept = True

    def terms(node: Any, added: bool) -> list[Term]:
        nonlocal intercept
        if not hasattr(node, "operator"):
            if node.token in ("0", "1"):
                # Wherever it stands, the last word on the intercept is for the whole formula.
                intercept = added == (node.token == "1")
                return []
            if node.kind == node.Kind.VALUE:
                raise ValueError(f"{node.token} is no term")
            return [(ast.unparse(ast.parse(node.token, mode="eval")),)]
        symbol, operands = node.operator.symbol, node.args
        left = terms(operands[0], added) if len(operands) == 2 else []
        if symbol == "**":
            return functools.reduce(_crossed, [_needed(left)] * int(operands[1].token))
        right = terms(operands[-1], added != (symbol == "-"))
        return _combined(symbol, left, right)

    found = terms(tokens_to_ast(tokenize(code), _resolver()), True)
    return [()] * intercept + found


def _combined(symbol: str, left: list[Term], right: list[Term]) -> list[Term]:
    if symbol == "+":
        return _distinct([*left, *right])
    if symbol == "-":
        removed = set(map(frozenset, right))
        return [term for term in left if frozenset(term) not in removed]
    left, right = _needed(left), _needed(right) if symbol == ":" else right
    if symbol == "in":
        return _crossed(left, [_joined(right)])
    if symbol == "/":
        return _distinct([*left, *_crossed([_joined(left)], right)])
    crossed = _crossed(left, right)
    return crossed if symbol == ":" else _distinct([*left, *right, *crossed])


def _needed(terms: list[Term]) -> list[Term]:
    if not terms:
        raise ValueError("an interaction needs a column on each side")
    return terms


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    if len(left) * len(right) > _MOST_PAIRS:
        raise _too_many()
    return _distinct(_joined([first, second]) for first in left for second in right)


def _joined(terms: list[Term]) -> Term:
    return tuple(dict.fromkeys(code for term in terms for code in term))


def _distinct(terms: Iterable[Term]) -> list[Term]:
    found: dict[frozenset[str], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
        if len(found) > MOST_COEFFICIENTS:
            raise _too_many()
    return list(found.values())


def _too_many() -> InputError:
    return InputError(
        f"It expands to too many terms; the limit is {MOST_COEFFICIENTS:,}. Use interactions of a "
        "lower order, or of fewer columns."
    )


@functools.cache
def _resolver() -> Any:
    from formulaic.parser import DefaultOperatorResolver
    from formulaic.parser.types import Operator

    binary = [
        Operator(symbol, arity=2, precedence=rank, associativity="left")
        for symbol, rank in _PRECEDENCE.items()
    ]
    signs = [
        Operator(
            sign, arity=1, precedence=_PRECEDENCE[sign], associativity="right", fixity="prefix"
        )
        for sign in "+-"
    ]

    class Resolver(DefaultOperatorResolver):
        @property
        def operators(self) -> list[Any]:
            return [*binary, *signs]

        def resolve(self, token: Any) -> Any:
            # Neighbouring operators come as one token.
            symbols = [token.token] if token.token in _PRECEDENCE else token.token
            plain = super(DefaultOperatorResolver, self).resolve
            return (found for each in symbols for found in plain(token.copy_with_attrs(token=each)))

    return Resolver()
