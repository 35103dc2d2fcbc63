"""Arithmetic as a chip file may write it, read into a tree. Nothing here runs any of it."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeAlias

MAX_LETTERS = 200
MAX_DEPTH = 16

_TOKEN = re.compile(
    r"\s*(?:((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)(?![xb][0-9a-fA-F])"
    r"|(0x[0-9a-fA-F][0-9a-fA-F_]*|0b[01][01_]*)|([^\W\d]\w*)|(\*\*|//|[-+*/%(),]))"
)
_TYPESET = str.maketrans("×·−–÷", "**--/")


class Number(NamedTuple):
    value: float
    unit: str  # Or any other name that follows it, as in "4 mclk".


class Call(NamedTuple):
    """An operator or a function."""

    name: str
    arguments: "tuple[Tree, ...]"


Tree: TypeAlias = Number | Call | str  # A name stands for itself.


class GrammarError(ValueError):
    """A bad expression. Its text completes "..., which"."""


@lru_cache(maxsize=4096)
def parse(text: str) -> Tree:
    if len(text) > MAX_LETTERS:
        raise GrammarError(f"has over {MAX_LETTERS} letters. Shorten it")
    reader = _Reader(text.translate(_TYPESET).strip())
    tree = reader.sum()
    if reader.next:
        hint = "Write a decimal point" if reader.next == "," else "Put an operator there"
        raise GrammarError(f"cannot be read from '{reader.next}' on. {hint}, or take it out")
    return tree


class _Reader:
    def __init__(self, text: str) -> None:
        self._tokens: list[str] = []
        self._numbers: dict[str, float] = {}
        self._depth = at = 0
        while at < len(text):
            if not (token := _TOKEN.match(text, at)):
                raise GrammarError(
                    f"cannot be read from {text[at:].strip()[:10]!r} on. Use numbers, names, "
                    "brackets and + - * / // % **"
                )
            if token[1] or token[2]:
                whole = int(token[2].replace("_", ""), 0) if token[2] else None
                self._numbers[token[0].strip()] = float(token[1] if whole is None else whole)
            self._tokens.insert(0, token[0].strip())
            at = token.end()

    @property
    def next(self) -> str:
        return self._tokens[-1] if self._tokens else ""

    def sum(self) -> Tree:
        return self._chain(("+", "-"), lambda: self._chain(("*", "/", "//", "%"), self._signed))

    def _chain(self, operators: tuple[str, ...], operand: Callable[[], Tree]) -> Tree:
        tree = operand()
        while self.next in operators:
            tree = Call(self._tokens.pop(), (tree, operand()))
        return tree

    def _signed(self) -> Tree:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise GrammarError(f"is nested more than {MAX_DEPTH} deep. Simplify it")
        tree: Tree
        if self.next in ("+", "-"):
            tree = Call("*", (Number(float(f"{self._tokens.pop()}1"), ""), self._signed()))
        else:
            tree = self._atom()
            if self.next == "**":
                tree = Call(self._tokens.pop(), (tree, self._signed()))
        self._depth -= 1
        return tree

    def _atom(self) -> Tree:
        token = self._tokens.pop() if self._tokens else ""
        if token in self._numbers:
            return Number(self._numbers[token], self._tokens.pop() if _is_name(self.next) else "")
        if token == "(":
            return self._closed(self.sum())
        if not _is_name(token):
            place = f"before '{token}'" if token else "at its end"
            raise GrammarError(f"lacks a number or a name {place}. Add one")
        if self.next != "(":
            return token
        arguments: list[Tree] = []
        while self.next == ("," if arguments else "("):
            self._tokens.pop()
            arguments.append(self.sum())
        return self._closed(Call(token, tuple(arguments)))

    def _closed(self, tree: Tree) -> Tree:
        if self.next != ")":
            raise GrammarError("lacks a closing bracket. Add it")
        self._tokens.pop()
        return tree


def _is_name(token: str) -> bool:
    return bool(re.match(r"[^\W\d]", token))
