"""An expression's text to steps in postfix order, by precedence climbing.

Only the names and symbols in `operations` exist, and the text never reaches Python's own parser.
"""

import math
import re
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple, NoReturn

from wos_cli.errors import InputError
from wos_cli.spec.language import operations as known
from wos_cli.spec.limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH
from wos_cli.spec.text import MINUS_SIGNS, UNSIGNED_NUMBER, nearest, quoted


class Apply(NamedTuple):
    """Replace the last `arity` values with the operation's result."""

    operation: known.Operation
    arity: int
    names: tuple[str, ...]  # of the function or operator; a chain of comparisons has several
    text: str  # of the operation with its operands


Step = float | str | Apply  # a constant, a variable's name, or an operation


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(1, 9)
_PRECEDENCE = {
    "or": _OR,
    "and": _AND,
    **dict.fromkeys(known.COMPARISONS, _COMPARISON),
    **dict.fromkeys(("+", "-"), _SUM),
    **dict.fromkeys(("*", "/", "//", "%"), _PRODUCT),
    **dict.fromkeys(("**", "^"), _POWER),
}

_TOKEN = re.compile(
    rf"(?P<number>{UNSIGNED_NUMBER})|(?P<name>[A-Za-z_][A-Za-z_0-9]*|π)"
    r"|(?P<symbol>\*\*|//|[<>=!]=|\S)"
)
_SUPERSCRIPT = re.compile("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_TYPESET = str.maketrans(
    {"≤": "<=", "≥": ">=", "≠": "!=", "÷": "/"}
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys(MINUS_SIGNS, "-")
)
_HINTS = {
    ",": "Write decimals with a point (0.5), and channels as a list ([x, y]).",
    ".": "Write a function by its name alone, as in sin(x); a number has one decimal point.",
    "=": "Give only the right-hand side of a formula, and compare with ==.",
    "&": "Write 'and'.",
    "|": "Write 'or', or abs(…).",
    "√": "Write sqrt(…).",
    "°": "Leave units out. Angles are in radians: write radians(30).",
    **dict.fromkeys(("if", "?"), "Write where(condition, a, b)."),
    **dict.fromkeys("[]{}", "Group with round brackets."),
    **dict.fromkeys("“”‘’\"'", "Use only straight quotes, around the whole expression."),
}


def parse(text: str, parameters: Mapping[str, float] | None = None) -> list[Step]:
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise InputError(
            f"{quoted(text)} is over the limit of {MAX_EXPRESSION_LENGTH:,} characters."
        )
    if not text.strip():
        raise InputError("the expression is empty. Give a number or a formula in x, y and z.")
    return _Parser(text, {**known.CONSTANTS, **(parameters or {})}).parse()


def names_in(text: str) -> set[str]:
    return {match["name"] for match in _TOKEN.finditer(text) if match["name"]}


def with_numbers(text: str, numbers: Mapping[str, float]) -> str:
    """A valid expression, with some names replaced by their values."""

    def written(match: re.Match[str]) -> str:
        if match["name"] not in numbers:
            return match[0]
        number = repr(numbers[match[0]]).removesuffix(".0")
        # Bare, 1 and 5 in max(a,b,c) could pass for a decimal, and -2^2 is not (-2)^2.
        bare = number[0] != "-" and "," not in text
        return number if bare or match[0] == text else f"({number})"

    return _TOKEN.sub(written, text)


def _tokens(plain: str) -> list[_Token]:
    found = [_Token(str(m.lastgroup), m[0], m.start()) for m in _TOKEN.finditer(plain)]
    return [*found, _Token("end", "", len(plain))]


class _Parser:
    def __init__(self, text: str, constants: Mapping[str, float]) -> None:
        self.text, self.constants = text, constants
        lowered = _SUPERSCRIPT.sub(lambda m: f"^({m[0].translate(_LOWERED)})", text)
        self.plain = lowered.translate(_TYPESET)
        self.tokens = _tokens(self.plain)
        self.position = 0
        self.steps: list[Step] = []

    @property
    def ahead(self) -> _Token:
        return self.tokens[self.position]

    def take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def emit(self, operation: known.Operation, arity: int, first: _Token, *names: str) -> None:
        text = self.plain[first.start : self.ahead.start].strip()
        self.steps.append(Apply(operation, arity, names, text))

    def parse(self) -> list[Step]:
        self.expression(_OR, depth=0)
        self.close("")
        return self.steps

    def expression(self, weakest: int, depth: int) -> None:
        """An operand, and all that follows it by operators no weaker than `weakest`."""
        if depth > MAX_EXPRESSION_DEPTH:
            self.fail(f"it is nested past the limit of {MAX_EXPRESSION_DEPTH} levels.")
        first = self.ahead
        self.operand(weakest, depth + 1)
        while (precedence := _PRECEDENCE.get(self.ahead.text, 0)) >= weakest:
            if precedence == _COMPARISON:
                self.comparisons(first, depth + 1)
                continue
            symbol = self.take().text
            self.expression(_SIGN if precedence == _POWER else precedence + 1, depth + 1)
            self.emit(known.INFIX[symbol], 2, first, symbol)

    def comparisons(self, first: _Token, depth: int) -> None:
        symbols = []
        while self.ahead.text in known.COMPARISONS:
            symbols.append(self.take().text)
            self.expression(_SUM, depth)
        self.emit(partial(known.compare, tuple(symbols)), len(symbols) + 1, first, *symbols)

    def operand(self, weakest: int, depth: int) -> None:
        token = self.take()
        if token.kind == "number":
            self.number(token.text)
        elif token.text in ("+", "-") or (token.text == "not" and weakest <= _NOT):
            self.expression(_NOT if token.text == "not" else _SIGN, depth)
            self.emit(known.PREFIX[token.text], 1, token, token.text)
        elif token.text == "(":
            self.expression(_OR, depth)
            self.close(")")
        elif token.text in known.FUNCTIONS:
            self.call(token, depth)
        elif token.kind == "name" and token.text not in ("and", "or", "not"):
            self.name("pi" if token.text == "π" else token.text)
        elif token.kind == "end":
            self.fail("it ends where a value should follow.")
        else:
            self.unexpected(token, "A number, a name or '(' belongs there.")

    def number(self, text: str) -> None:
        value = float(text.lower().replace("d", "e"))
        if math.isinf(value):
            self.fail(f"{quoted(text)} is too large for floating point.")
        self.steps.append(value)

    def name(self, name: str) -> None:
        values = (*known.COORDINATES, *known.NORMALS, *known.COLOURS, *self.constants)
        if name in values:
            self.steps.append(self.constants.get(name, name))
        elif self.ahead.text == ".":
            self.fail(f"unknown name {quoted(name)}. {_HINTS['.']}")
        else:
            kind, names = (
                ("function", known.FUNCTIONS) if self.ahead.text == "(" else ("name", values)
            )
            guess = nearest(name, names)
            hint = f"Did you mean {guess!r}?" if guess else f"The {kind}s are {', '.join(names)}."
            if name.lower().startswith(("insul", "adiab", "symmetr", "neumann")):
                hint = "For a wall that passes no heat, the whole value is `insulated`."
            self.fail(f"unknown {kind} {quoted(name)}. {hint}")

    def call(self, first: _Token, depth: int) -> None:
        name, function = first.text, known.FUNCTIONS[first.text]
        if self.take().text != "(":
            self.fail(f"{name} is a function. Write {name}(…).")
        self.expression(_OR, depth)
        commas = []
        while self.ahead.text == ",":
            commas.append(self.position)
            self.take()
            self.expression(_OR, depth)
        self.close(")")
        count = len(commas) + 1
        if count > function.arguments and any(map(self.may_be_decimal, commas)):
            self.fail(
                f"a comma between digits in {name}(…) is ambiguous. Write decimals with a point, "
                "and put a space after a comma between arguments."
            )
        if count < function.arguments or (count > function.arguments and not function.or_more):
            wanted = f"{function.arguments}{' or more' * function.or_more}"
            self.fail(f"{name} takes {wanted} argument{'s' * (wanted != '1')}, not {count}.")
        self.emit(function.apply, count, first, name)

    def may_be_decimal(self, comma: int) -> bool:
        before, _, after = self.tokens[comma - 1 : comma + 2]
        touching = after.start == before.start + len(before.text) + 1
        return (
            touching and before.text.isdigit() and after.kind == "number" and "." not in after.text
        )

    def close(self, closer: str) -> None:
        token = self.take()
        if token.text == closer:
            return
        if token.kind == "end":
            self.fail("a '(' is never closed.")
        if token.text == ")":
            self.fail("a ')' closes nothing.")
        if token.kind != "symbol" or token.text == "(":
            self.unexpected(token, "Write a product with *, as in 2*x, and leave units out.")
        self.unexpected(token, "The operators are + - * / ^ % < <= > >= == != and or not.")

    def unexpected(self, token: _Token, otherwise: str) -> NoReturn:
        index = self.tokens.index(token)
        place = f"after {quoted(self.tokens[index - 1].text)}" if index else "at the start"
        self.fail(f"unexpected {quoted(token.text)} {place}. {_HINTS.get(token.text, otherwise)}")

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"in {quoted(self.text)}, {problem}")
