"""Formula text to terms. The text is parsed and matched against a fixed grammar, never run.

Names and strings are first swapped for placeholders, so any column name is safe. The term algebra
(`*`, `:`, `/`, `^`) is then expanded, and what stands inside calls is read as a tree.
"""

import ast
import functools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.regression.algebra import Term, expand
from jaxtremes.regression.expressions import FUNCTIONS, Call, Column, Expression, Variable, constant
from jaxtremes.tables.names import known_column

_TOKEN = re.compile(
    r"""\s*(?:
        `(?P<quoted>[^`]+)`
      | (?P<text>"[^"]*"|'[^']*')
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.]))
      | (?P<function>[\w.]+)(?=\s*\()
      | (?P<keyword>\w+)(?=\s*=(?!=))
      | (?P<name>[\w.]+)
      | (?P<symbol>%in%|%%|\*\*|[<>=!]=|[-+*/^:(),=<>])
      | (?P<other>\S)
    )""",
    re.VERBOSE,
)
_FACTOR_CALLS = ("factor", "as.factor", "C")
_CALLS = ("s", "te", "I", *_FACTOR_CALLS, "c", *FUNCTIONS)
_OPTIONS = ("k", "bs", "by", "period")
_BASES = ("cr", "cs", "cc", "re", "tp")
_PYTHON_SPELLING = {"^": "**", "%%": "%"}
_OPERATOR_NAMES = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^", ast.Mod: "%%",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
}  # fmt: skip
_INTERACTION_ORDERS = ("1", "2", "3", "4", "5")

Token = tuple[str | None, str]
"""Its kind and its text."""


@dataclass(frozen=True)
class MarginSpec:
    """One covariate of a smooth. `knots` and `period` are None where the data decide."""

    variable: Variable
    basis: str
    knots: int | None
    period: float | None


@dataclass(frozen=True)
class SmoothSpec:
    label: str
    margins: tuple[MarginSpec, ...]
    by: Variable | None

    @property
    def variables(self) -> tuple[Variable, ...]:
        return tuple(m.variable for m in self.margins) + (() if self.by is None else (self.by,))


@dataclass(frozen=True)
class Formula:
    """Parametric terms are products of variables, lowest order first; the intercept is empty."""

    text: str
    products: tuple[tuple[Variable, ...], ...]
    smooths: tuple[SmoothSpec, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        groups = [*self.products, *(smooth.variables for smooth in self.smooths)]
        return tuple(dict.fromkeys(c for group in groups for v in group for c in v.columns))


def parse_formula(text: str, columns: Sequence[str], response: str) -> Formula:
    """Read the right-hand side of an R formula over a table's columns.

    >>> formula = parse_formula("a * log(`b c`) + s(x, k=5)", ["y", "a", "b c", "x"], "y")
    >>> [[variable.label for variable in product] for product in formula.products]
    [[], ['a'], ['log(b c)'], ['a', 'log(b c)']]
    """
    if not isinstance(text, str):
        raise InputError(f"A formula is text, such as '1' or 'Season + s(x)', not {text!r}.")
    right = re.sub(rf"^\s*(`?{re.escape(response)}`?)?\s*~", "", text).strip()
    if right == "1":
        return Formula(right, ((),))
    try:
        formula = _Reader(columns, response).read(right)
    except InputError as error:
        raise InputError(f"In the formula {text!r}: {error}") from None
    except (RecursionError, MemoryError):
        raise InputError(f"The formula {text[:60]!r}... is nested too deeply.") from None
    if response in formula.columns:
        raise InputError(f"The formula {text!r} uses the response {response!r} as a covariate.")
    return formula


class _Reader:
    def __init__(self, columns: Sequence[str], response: str) -> None:
        self.columns, self.response = columns, response
        self.meanings: list[Expression] = []
        self.spellings: list[str] = []

    def read(self, text: str) -> Formula:
        products, smooths = [], []
        part_of = functools.cache(self._part)
        for codes in self._expand(self._disguise(text)):
            parts = [part_of(code) for code in codes]
            variables = tuple(part for part in parts if isinstance(part, Variable))
            if len(variables) == len(parts):
                products.append(variables)
            elif len(parts) == 1 and isinstance(parts[0], SmoothSpec):
                smooths.append(parts[0])
            else:
                raise InputError("A smooth cannot be in an interaction. Use by= or te().")
        if not products and not smooths:
            raise InputError("It has no terms. Write '1' for a constant.")
        return Formula(text, tuple(sorted(products, key=len)), tuple(smooths))

    def _disguise(self, text: str) -> str:
        tokens = [(m.lastgroup, m[m.lastgroup or 0]) for m in _TOKEN.finditer(text)]
        # Code is refused before any name in it is mistaken for a misspelt column.
        for kind, token in tokens:
            _refuse_code(kind, token)
        _check_powers(tokens)
        pieces = [self._disguise_token(kind, token) for kind, token in _bind_remainders(tokens)]
        return re.sub(r"(f_\d+) \(", r"\1(", " ".join(pieces))

    def _disguise_token(self, kind: str | None, token: str) -> str:
        if kind == "function":
            return f"f_{_CALLS.index(token)}"
        if kind == "keyword":
            return checks.choice(token, _OPTIONS, "option")
        if kind == "text":
            return self._placeholder(token[1:-1], token)
        if kind == "name" and token == ".":
            others = [self._column(name) for name in self.columns if name != self.response]
            return f"({' + '.join(others) or 1})"
        if kind == "name" and token == "pi" and token not in self.columns:
            return self._placeholder(math.pi, token)
        if kind in ("name", "quoted"):
            return self._column(token)
        return _PYTHON_SPELLING.get(token, token)

    def _column(self, name: str) -> str:
        try:
            return self._placeholder(Column(known_column(name, self.columns)), name)
        except InputError as error:
            unusual = [c for c in self.columns if name in c and not re.fullmatch(r"[\w.]+", c)]
            hint = f" A name such as `{unusual[0]}` needs its back-quotes." if unusual else ""
            raise InputError(f"{error}{hint}") from None

    def _placeholder(self, meaning: Expression, spelling: str) -> str:
        if meaning not in self.meanings:
            self.meanings.append(meaning)
            self.spellings.append(spelling)
        return f"v_{self.meanings.index(meaning)}"

    def _reveal(self, code: str) -> str:
        code = code.replace("**", "^").replace(" % ", " %% ").replace(" ^ ", "^")
        return re.sub(
            r"\b([fv])_(\d+)",
            lambda m: (_CALLS if m[1] == "f" else self.spellings)[int(m[2])],
            code,
        )

    def _expand(self, code: str) -> list[Term]:
        from formulaic.errors import FormulaicError

        try:
            return expand(code) if code else []
        except InputError:
            raise
        except (FormulaicError, SyntaxError, ValueError, TypeError, AttributeError) as error:
            reason = self._reveal(str(error).splitlines()[0].split(" (")[0]).rstrip(".")
            raise InputError(f"It is malformed ({reason}). Put arithmetic inside I().") from None

    def _part(self, code: str) -> Variable | SmoothSpec:
        node = ast.parse(code, mode="eval").body
        if isinstance(node, ast.Call) and _called(node) in ("s", "te"):
            return self._smooth(node)
        return self._variable(node)

    def _variable(self, node: ast.expr) -> Variable:
        label = self._reveal(ast.unparse(node))
        declared = isinstance(node, ast.Call) and _called(node) in _FACTOR_CALLS
        variable = Variable(self._expression(node, declared), label, declared)
        if not variable.columns:
            raise InputError(f"{label} names no column. Column names go bare or in back-quotes.")
        return variable

    def _expression(self, node: ast.expr, declared_factor: bool = False) -> Expression:
        read = self._expression
        match node:
            case ast.Name(name) if name.startswith("v_"):
                return self.meanings[int(name[2:])]
            case ast.Constant(int(value) | float(value)):
                return float(str(value))
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return Call("-" if isinstance(sign, ast.USub) else "+", (0.0, read(operand)))
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
                type(op) in _OPERATOR_NAMES
            ):
                return Call(_OPERATOR_NAMES[type(op)], (read(left), read(right)))
            case ast.Call(_, [argument], []) if declared_factor or _called(node) == "I":
                return read(argument)
            case ast.Call(_, arguments, []) if _called(node) in FUNCTIONS:
                name = _called(node)
                expected = 2 if name in ("pmin", "pmax") else 1
                if len(arguments) != expected:
                    raise InputError(f"{name}() takes {expected} argument(s).")
                return Call(name, tuple(read(argument) for argument in arguments))
        raise InputError(f"{self._reveal(ast.unparse(node))} is not allowed there.")

    def _smooth(self, node: ast.Call) -> SmoothSpec:
        name, variables = _called(node), [self._variable(argument) for argument in node.args]
        if not variables:
            raise InputError(f"{name}() needs a covariate; name options, as in k=5.")
        several = name == "s" and len(variables) > 1
        options = {keyword.arg: keyword.value for keyword in node.keywords}
        if len(options) < len(node.keywords) or None in options:
            raise InputError(f"{name}() takes each option once, by name.")
        bases, knots, periods = (
            self._option(options.get(key), key, len(variables)) for key in ("bs", "k", "period")
        )
        margins = []
        for variable, basis, count, period in zip(variables, bases, knots, periods, strict=True):
            usual = "tp" if several else "cr"
            basis = checks.choice(usual if basis is None else basis, _BASES, "basis")
            if several and (basis != "tp" or len(set(knots)) > 1):
                raise InputError(
                    "s() of several covariates is a thin plate spline, with one k. For a basis or "
                    "a k for each, use te()."
                )
            if basis == "tp" and name != "s":
                raise InputError('bs="tp" is for s(), and not for te().')
            if basis == "re" and (name != "s" or len(options) > 1):
                raise InputError('bs="re" is for s() of one column, with no other option.')
            if count is not None:
                count = checks.whole_number(count, "k", least=4 if basis == "cc" else 3)
            cyclic = period is not None and basis == "cc"
            period = checks.positive(period, "period") if cyclic else None
            margins.append(MarginSpec(variable, basis, count, period))
        if "period" in options and "cc" not in bases:
            raise InputError('period= belongs to a cyclic spline: add bs="cc".')
        by = self._variable(options["by"]) if "by" in options else None
        return SmoothSpec(f"{name}({', '.join(v.label for v in variables)})", tuple(margins), by)

    def _option(self, node: ast.expr | None, key: str, margins: int) -> list[Any]:
        """One value for each margin, from a single value or from c(...)."""
        if node is None:
            return [None] * margins
        listed = node.args if isinstance(node, ast.Call) and _called(node) == "c" else [node]
        if len(listed) not in (1, margins):
            raise InputError(f"{key}= needs one value, or one for each covariate.")
        values = [constant(self._expression(entry), key) for entry in listed]
        return values * (margins // len(values))


def _called(node: ast.Call) -> str:
    name = node.func.id if isinstance(node.func, ast.Name) else ""
    return _CALLS[int(name[2:])] if name.startswith("f_") else ""


def _refuse_code(kind: str | None, token: str) -> None:
    if kind == "function" and token not in _CALLS:
        raise InputError(
            f"The function {token}() is not allowed: a formula is data and cannot run code. "
            f"It may call {', '.join(name for name in _CALLS if name != 'c')}."
        )
    if kind == "other" and token == "~":
        raise InputError("Give only the right-hand side; the response is a separate argument.")
    if kind == "other":
        raise InputError(
            f"The character {token!r} is not allowed: a formula is data and cannot run code. "
            "Close every quote, and put unusual column names in back-quotes."
        )


def _bind_remainders(tokens: list[Token]) -> list[Token]:
    """In R, %% binds tighter than * and /. In Python it does not, so it gets brackets."""
    bound: list[Token] = []
    # For each open bracket, where its current operand began and whether that holds a %%.
    operands = [(0, False)]
    for kind, token in [*tokens, (None, ")")]:
        after_value = bool(bound) and (bound[-1][0] != "symbol" or bound[-1][1] == ")")
        ends = kind in ("symbol", None) and token not in ("(", "^", "**", "%%") and after_value
        start, has_remainder = operands[-1]
        if ends and has_remainder:
            bound[start:] = [("symbol", "("), *bound[start:], ("symbol", ")")]
        bound.append((kind, token))
        if (kind, token) == ("symbol", "("):
            operands.append((len(bound), False))
        elif (kind, token) == ("symbol", ")") and len(operands) > 1:
            operands.pop()
        elif ends or (kind, token) == ("symbol", "%%"):
            operands[-1] = (len(bound), False) if ends else (start, True)
    return bound[:-1]


def _check_powers(tokens: list[Token]) -> None:
    """Outside a call, ^ expands interactions: R would read x^2 as x without a word."""
    in_call, after_group = [False], False
    padded = [(None, ""), *tokens, (None, "")]
    for (before, _), current, (_, order) in zip(padded, tokens, padded[2:], strict=False):
        expands = current in (("symbol", "^"), ("symbol", "**")) and not in_call[-1]
        if expands and not (after_group and order in _INTERACTION_ORDERS):
            raise InputError(
                "^ expands interactions, as in (a + b)^2, up to order "
                f"{_INTERACTION_ORDERS[-1]}. Write a power as I(x^2)."
            )
        after_group = current == ("name", ".")
        if current == ("symbol", "("):
            in_call.append(in_call[-1] or before == "function")
        elif current == ("symbol", ")") and len(in_call) > 1:
            after_group = not in_call.pop()
