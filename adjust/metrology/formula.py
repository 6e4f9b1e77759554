"""Formulas as arithmetic: a small parser, and values and exact derivatives. Nothing is ever run as Python.

Faults are ValueErrors with a message for the user.
"""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from adjust.arrays import Floats
from adjust.exceptions import counted, suggest
from adjust.metrology import quantities

NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|{NAME.pattern}|\*\*|\S")
_SPELLINGS = {"**": "^", "·": "*", "×": "*", "−": "-"}
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "^": 4}
_NEGATION, _DEEPEST = 3, 60
_Value = TypeVar("_Value")

# Each function, and its derivatives by its arguments.
_OPERATIONS: dict[str, tuple[np.ufunc, Callable[..., tuple[Any, ...]]]] = {
    "+": (np.add, lambda a, b: (1, 1)),
    "-": (np.subtract, lambda a, b: (1, -1)),
    "*": (np.multiply, lambda a, b: (b, a)),
    "/": (np.divide, lambda a, b: (1 / b, -a / b / b)),
    "^": (np.power, lambda a, b: (b * a ** (b - 1) if b else 0, a**b * np.log(a) if a else 0)),
    "(-)": (np.negative, lambda a: (-1,)),
    "sqrt": (np.sqrt, lambda a: (0.5 / np.sqrt(a),)),
    "exp": (np.exp, lambda a: (np.exp(a),)),
    "ln": (np.log, lambda a: (1 / a,)),
    "log10": (np.log10, lambda a: (1 / (a * np.log(10)),)),
    "sin": (np.sin, lambda a: (np.cos(a),)),
    "cos": (np.cos, lambda a: (-np.sin(a),)),
    "tan": (np.tan, lambda a: (np.cos(a) ** -2,)),
    "asin": (np.arcsin, lambda a: (1 / np.sqrt(1 - a * a),)),
    "acos": (np.arccos, lambda a: (-1 / np.sqrt(1 - a * a),)),
    "atan": (np.arctan, lambda a: (1 / (1 + a * a),)),
    "atan2": (np.arctan2, lambda a, b: (b / (a * a + b * b), -a / (a * a + b * b))),
    "sinh": (np.sinh, lambda a: (np.cosh(a),)),
    "cosh": (np.cosh, lambda a: (np.sinh(a),)),
    "tanh": (np.tanh, lambda a: (np.cosh(a) ** -2,)),
    "hypot": (np.hypot, lambda a, b: (a / np.hypot(a, b), b / np.hypot(a, b))),
    "abs": (np.absolute, lambda a: (a / abs(a),)),
    "radians": (np.radians, lambda a: (np.pi / 180,)),
    "degrees": (np.degrees, lambda a: (180 / np.pi,)),
}
FUNCTIONS = [name for name in _OPERATIONS if NAME.fullmatch(name)]


class _Operation(NamedTuple):
    """An operation on the values before it, or else a number or a name. `text` is the part of the formula so made."""

    operation: str | None
    operand: float | str | None
    text: str


class _Parser:
    def __init__(self, text: str, names: Collection[str]) -> None:
        self.text, self.names, self.place = text, names, 0
        self.tokens = list(_TOKEN.finditer(text))
        self.steps: list[_Operation] = []

    @property
    def next(self) -> str:
        word = self.tokens[self.place][0] if self.place < len(self.tokens) else ""
        return _SPELLINGS.get(word, word)

    def fault(self, expected: str) -> ValueError:
        if not self.next:
            return ValueError(f"the formula ends where {expected} is expected")
        return ValueError(f"expected {expected} at '{self.text[self.tokens[self.place].start() :][:30]}'")

    def take(self, word: str) -> None:
        if self.next != word:
            raise self.fault(f"'{word}'")
        self.place += 1

    def add(self, first: int, operation: str | None, operand: float | str | None = None) -> None:
        start, end = self.tokens[first].start(), self.tokens[self.place - 1].end()
        self.steps.append(_Operation(operation, operand, self.text[start : min(end, start + 80)]))

    def expression(self, binding: int, depth: int) -> None:
        if depth > _DEEPEST:
            raise ValueError(f"the formula is nested more than {_DEEPEST} deep")
        first = self.place
        self.operand(depth + 1)
        while _BINDING.get(operation := self.next, 0) > binding:
            self.place += 1
            # Powers group from the right.
            self.expression(_BINDING[operation] - (operation == "^"), depth + 1)
            self.add(first, operation)

    def operand(self, depth: int) -> None:
        first, word = self.place, self.next
        if not (word in ("+", "-", "(") or re.match(r"\.?[0-9]", word) or NAME.fullmatch(word)):
            raise self.fault("a number, a name or '('")
        self.place += 1
        if word in ("+", "-"):
            self.expression(_NEGATION, depth)
            if word == "-":
                self.add(first, "(-)")
        elif word == "(":
            self.expression(0, depth)
            self.take(")")
        elif not NAME.fullmatch(word):
            if not np.isfinite(float(word)):
                raise ValueError(f"the number {word} is too large")
            self.add(first, None, float(word))
        elif self.next == "(" and (word in FUNCTIONS or word not in self.names):
            self.call(first, word, depth)
        elif word in self.names or word in ("pi", "π"):
            self.add(first, None, word if word in self.names else np.pi)
        else:
            raise ValueError(f"'{word}' is not an input or an earlier output; {suggest(word, self.names)}")

    def call(self, first: int, name: str, depth: int) -> None:
        if name not in FUNCTIONS:
            advice = "write ln or log10" if name == "log" else suggest(name, FUNCTIONS)
            raise ValueError(f"there is no function '{name}'; {advice}")
        count = 0
        while self.next == ("," if count else "("):
            self.place, count = self.place + 1, count + 1
            self.expression(0, depth)
        self.take(")")
        if count != (needed := _OPERATIONS[name][0].nin):
            raise ValueError(f"{name} takes {counted(needed, 'argument')}, not {count}")
        self.add(first, name)


class Formula:
    def __init__(self, text: str, names: Collection[str]) -> None:
        parser = _Parser(text, names)
        parser.expression(0, 0)
        if parser.next:
            raise parser.fault("one of + - * / ^")
        self.text, self._steps = text, parser.steps
        self.names = {step.operand for step in self._steps if isinstance(step.operand, str)}

    def run(self, leaf: Callable[[Any], _Value], apply: Callable[[str, str, list[_Value]], _Value]) -> _Value:
        stack: list[_Value] = []
        for operation, operand, text in self._steps:
            if operation is None:
                stack.append(leaf(operand))
            else:
                count = _OPERATIONS[operation][0].nin
                with np.errstate(all="ignore"):
                    stack[-count:] = [apply(operation, text, stack[-count:])]
        return stack[0]

    def values(self, given: Mapping[str, Any]) -> Any:
        """For arrays of inputs. Outside the formula's domain they are not finite."""
        return self.run(
            lambda operand: given.get(operand, operand), lambda name, _, values: _OPERATIONS[name][0](*values)
        )

    def linearised(self, given: Mapping[str, tuple[float, Floats]]) -> tuple[float, Floats]:
        """From each name's value and gradient, the formula's. A derivative that does not exist is not finite."""

        def apply(name: str, text: str, operands: list[tuple[float, Floats]]) -> tuple[float, Floats]:
            function, derivatives = _OPERATIONS[name]
            arguments = [np.float64(value) for value, _ in operands]
            if not np.isfinite(value := function(*arguments)):
                shown = [f"{argument:g}" for argument in arguments]
                seen = f" {name} ".join(shown) if name in _BINDING else f"{name}({', '.join(shown)})"
                raise ValueError(f"'{text}' has no finite value at these inputs, where it is {seen}")
            slopes = zip(derivatives(*arguments), operands, strict=True)
            return float(value), sum((np.where(inner != 0, slope * inner, 0) for slope, (_, inner) in slopes), zero)

        zero = np.zeros_like(next(iter(given.values()))[1])
        return self.run(lambda operand: given.get(operand, (operand, zero)), apply)

    def unit(self, units: Mapping[str, str]) -> str:
        """The unit, where that is plain. Numbers are used as written, so a sure mismatch is refused."""

        def apply(name: str, text: str, operands: list[str]) -> str:
            first, last = operands[0], operands[-1]
            if name in ("sin", "cos", "tan") and first in quantities.ANGLES and first != "rad":
                raise ValueError(f"'{text}' needs radians, not {first}. radians(…) converts degrees")
            if name in ("+", "-", "hypot", "atan2") and quantities.factor(first, last) not in (None, 1):
                one, other = (unit if unit != "1" else "a plain 1" for unit in operands)
                raise ValueError(f"'{text}' mixes {one} and {other}. Give both one unit, or write out the factor")
            kept = name in ("+", "-", "(-)", "hypot", "abs") and "1" not in operands
            return (first or last) if kept else ""

        return self.run(lambda operand: "1" if operand == 1 else units.get(operand, ""), apply)
