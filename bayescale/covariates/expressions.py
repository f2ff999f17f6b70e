"""Arithmetic on named columns, such as log(Ni) or poly(x, 2).

The text is parsed as Python's expressions are, but Python never runs it. This module walks the tree, and knows only
numbers, names, arithmetic, comparisons and the functions in its tables.
"""

import ast
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from bayescale.errors import InputError

CATEGORY = "C"
_LONGEST = 2000  # characters
_MOST_COLUMNS = 100  # of one polynomial or spline
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_OF_ONE = {
    **{
        name: getattr(np, name)
        for name in ("log", "log10", "log2", "log1p", "exp", "sqrt", "abs", "sin", "cos", "tanh")
    },
    "ln": np.log,
    "I": np.positive,
}
_OF_TWO = {"min": np.minimum, "max": np.maximum, "minimum": np.minimum, "maximum": np.maximum}
#: Those that take knots or a centre from the data, each with its options in order.
_LEARNING = {
    "poly": ("degree", "raw"),
    "bs": ("df", "knots", "degree"),
    "cr": ("df", "knots"),
    "center": (),
    "scale": (),
}
_FUNCTIONS = (*_OF_ONE, *_OF_TWO, *_LEARNING, CATEGORY)


def _learning(name: str) -> Callable[..., Any]:
    from formulaic import transforms  # on first use, so that a fit with no mean does not wait for it

    return {
        "poly": transforms.poly,
        "bs": partial(transforms.basis_spline, extrapolation="clip"),
        "cr": partial(transforms.natural_cubic_spline, constraints="center"),
        "center": transforms.center,
        "scale": transforms.scale,
    }[name]


def _dotted(node: ast.expr) -> str | None:
    """A name, which may hold dots as R's do."""
    if isinstance(node, ast.Attribute) and (first := _dotted(node.value)):
        return f"{first}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def is_text(column: Any) -> bool:
    return np.asarray(column).dtype.kind == "U"


def as_labels(column: np.ndarray) -> np.ndarray:
    """Text, with "" where it is missing. The number 2.0 and the text "2" are one label."""
    if is_text(column):
        return column
    distinct, which = np.unique(column, return_inverse=True)
    return np.array(["" if np.isnan(value) else f"{value:.12g}" for value in distinct], str)[which]


class Expression:
    """Its first evaluation fixes any knots and centres, and later ones keep them."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.names: list[str] = []  #: of the columns that it uses
        self._quoted: dict[str, str] = {}
        self._learnt: dict[ast.expr, dict[str, Any]] = {}
        if len(text) > _LONGEST:
            raise InputError(f"The mean has {len(text):,} characters; give at most {_LONGEST:,}.")
        try:
            self._tree = ast.parse(
                re.sub("`([^`]+)`", self._stand_in, text).replace("^", "**").strip(), mode="eval"
            ).body
            self._check(self._tree)
        except (SyntaxError, RecursionError, MemoryError) as error:
            raise self._refusal("cannot be read") from error

    def _stand_in(self, quoted: re.Match[str]) -> str:
        name = f"quoted_{len(self._quoted)}_"
        self._quoted[name] = quoted[1]
        return name

    def _refusal(self, reason: str) -> InputError:
        return InputError(
            f"In the mean, {self.text} {reason}. A formula is not Python: use columns, numbers, arithmetic and "
            f"{', '.join(_FUNCTIONS)}. Put a name that has spaces between backticks."
        )

    def _name(self, node: ast.expr) -> str | None:
        name = _dotted(node)
        return self._quoted.get(name or "", name)

    @staticmethod
    def _function(call: ast.Call) -> str:
        return re.sub(r"^(np|numpy)\.", "", _dotted(call.func) or "")

    def _options(self, call: ast.Call) -> dict[str, Any]:
        """Of a polynomial or a spline. They are plain numbers."""
        known = _LEARNING[self._function(call)]
        nodes = dict(zip(known, call.args[1:], strict=False)) | {str(one.arg): one.value for one in call.keywords}
        if len(call.args) > len(known) + 1 or not set(nodes) <= set(known):
            raise self._refusal(f"has an option other than: {', '.join(known) or 'none'}")
        try:
            options = {name: ast.literal_eval(node) for name, node in nodes.items()}
            sizes = [len(value) if name == "knots" else int(value) for name, value in options.items()]
        except (TypeError, ValueError, OverflowError) as error:
            raise self._refusal("has an option that is not a number") from error
        if max(sizes, default=0) > _MOST_COLUMNS:
            raise InputError(f"In the mean, {self.text} has over {_MOST_COLUMNS} terms; ask for fewer.")
        return options

    def _operands(self, node: ast.expr) -> list[ast.expr]:
        """Of an operator or a function that is known. Anything else is refused."""
        if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            return [node.left, node.right]
        if isinstance(node, ast.UnaryOp) and type(node.op) in _OPERATORS:
            return [node.operand]
        if isinstance(node, ast.Compare) and len(node.ops) == 1 and type(node.ops[0]) in _OPERATORS:
            return [node.left, *node.comparators]
        if not isinstance(node, ast.Call) or (function := self._function(node)) not in _FUNCTIONS:
            raise self._refusal("is not allowed")
        if function in _LEARNING and node.args:
            self._options(node)
            return node.args[:1]
        if node.keywords or len(node.args) != 1 + (function in _OF_TWO):
            raise self._refusal(f"gives {function} the wrong arguments")
        if function == CATEGORY and node is not self._tree:
            raise self._refusal("does arithmetic on a category")
        return node.args

    def _check(self, node: ast.expr) -> None:
        if (name := self._name(node)) is not None:
            self.names += [name] * (name not in self.names and name != "pi")
        elif not (isinstance(node, ast.Constant) and isinstance(node.value, int | float | str)):
            for operand in self._operands(node):
                self._check(operand)

    def _value(self, node: ast.expr, columns: Mapping[str, np.ndarray]) -> Any:
        if (name := self._name(node)) is not None:
            return np.pi if name == "pi" else columns[name]
        if isinstance(node, ast.Constant):
            return np.array(node.value, str if isinstance(node.value, str) else float)
        operands = [self._value(operand, columns) for operand in self._operands(node)]
        if isinstance(node, ast.Compare):
            operands = list(map(as_labels, operands)) if any(map(is_text, operands)) else operands
            return _OPERATORS[type(node.ops[0])](*operands).astype(float)
        if isinstance(node, ast.Call) and self._function(node) == CATEGORY:
            return as_labels(operands[0])
        if any(map(is_text, operands)):
            raise TypeError("it does arithmetic on text")
        if isinstance(node, ast.BinOp | ast.UnaryOp):
            return _OPERATORS[type(node.op)](*operands)
        assert isinstance(node, ast.Call)
        function = self._function(node)
        if function not in _LEARNING:
            return (_OF_ONE | _OF_TWO)[function](*operands)
        if node not in self._learnt and not np.isfinite(operands[0]).all():
            raise ValueError("some of its values are not finite")
        return _learning(function)(*operands, **self._options(node), _state=self._learnt.setdefault(node, {}))

    def __call__(self, columns: Mapping[str, np.ndarray]) -> Any:
        """Numbers, labels, or the several columns of a polynomial or a spline."""
        try:
            with np.errstate(all="ignore"):
                return self._value(self._tree, columns)
        except (ArithmeticError, AttributeError, IndexError, TypeError, ValueError) as error:
            reason = str(error).splitlines()[0].rstrip(".")
            raise InputError(f"In the mean, {self.text} cannot be worked out: {reason}. Change that term.") from error
