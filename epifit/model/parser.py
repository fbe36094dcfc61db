"""Text to Expression, by recursive descent. Nothing here is ever run as Python."""

import math
import re
from typing import NoReturn

from epifit.base.errors import InputError, shorten
from epifit.model.expression import FUNCTIONS, Expression, call, number, symbol

MAX_CHARACTERS = 20_000
MAX_DEPTH = 60
MAX_NODES = 20_000

NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME.pattern})"
    r"|(?P<sign>\*\*|\S)"
)
_GRAMMAR = "Use numbers, names, + - * / ^, brackets and " + ", ".join(FUNCTIONS) + "."


def parse(source: str | float) -> Expression:
    if not isinstance(source, str):
        return number(source)
    if len(source) > MAX_CHARACTERS:
        raise InputError(f"the expression has over {MAX_CHARACTERS} characters. Shorten it.")
    return check_size(_Parser(source).whole())


def check_size(expression: Expression) -> Expression:
    if expression.depth > MAX_DEPTH or expression.size > MAX_NODES:
        raise InputError(
            f"the expression, with its definitions written out, is over {MAX_DEPTH} levels deep "
            f"or has over {MAX_NODES} terms. Simplify it."
        )
    return expression


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [(m.lastgroup, m.group(), m.start()) for m in _TOKEN.finditer(text)]
        self.tokens.append(("end", "", len(text)))
        self.position = 0
        self.nesting = 0

    def whole(self) -> Expression:
        expression = self.sum()
        kind, text, _ = self.tokens[self.position]
        if kind in ("name", "number") or text == "(":
            self.fail("an operator", "Write * for multiplication.")
        if kind != "end":
            self.fail("an operator", _GRAMMAR)
        return expression

    def take(self, *signs: str) -> str:
        text = self.tokens[self.position][1]
        if text not in signs:
            return ""
        self.position += 1
        return text

    def fail(self, expected: str, remedy: str) -> NoReturn:
        kind, text, offset = self.tokens[self.position]
        found = "the end" if kind == "end" else shorten(text, 20)
        raise InputError(
            f"in {shorten(self.text)}, expected {expected} at character {offset + 1} "
            f"but found {found}. {remedy}"
        )

    def sum(self) -> Expression:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            term = self.product()
            terms.append(call("neg", term) if sign == "-" else term)
        return call("add", *terms) if len(terms) > 1 else terms[0]

    def product(self) -> Expression:
        factors = [self.signed()]
        while sign := self.take("*", "/"):
            factor = self.signed()
            if sign == "*":
                factors.append(factor)
            else:
                above = call("mul", *factors) if len(factors) > 1 else factors[0]
                factors = [check_size(call("div", above, factor))]
        return call("mul", *factors) if len(factors) > 1 else factors[0]

    def signed(self) -> Expression:
        self.nesting += 1
        if self.nesting > MAX_DEPTH:
            raise InputError(f"the expression is over {MAX_DEPTH} levels deep. Simplify it.")
        if sign := self.take("+", "-"):
            result = call("neg", self.signed()) if sign == "-" else self.signed()
        else:
            result = self.atom()
            if self.take("^", "**"):
                result = call("pow", result, self.signed())
        self.nesting -= 1
        return result

    def atom(self) -> Expression:
        kind, text, _ = self.tokens[self.position]
        if self.take("("):
            return self.bracketed()
        if kind == "number":
            if not math.isfinite(float(text)):
                self.fail("a number below 1e308", "Rescale the model.")
            self.position += 1
            return number(float(text))
        if kind != "name":
            self.fail("a number, a name or a bracket", _GRAMMAR)
        is_call = self.tokens[self.position + 1][1] == "("
        if is_call and text not in FUNCTIONS:
            self.fail("a function", f"Write * for multiplication, or use {', '.join(FUNCTIONS)}.")
        self.position += 1 + is_call
        return call(text, self.bracketed()) if is_call else symbol(text)

    def bracketed(self) -> Expression:
        inside = self.sum()
        if not self.take(")"):
            self.fail("an operator or ')'", "Close the bracket.")
        return inside
