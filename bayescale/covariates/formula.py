"""A formula in Wilkinson's notation, such as "sqrt(dist) + C(soil)", and its design matrix.

formulaic parses it, and codes its categories and interactions. It would also hand each term to Python's `eval`. So the
terms are worked out by `expressions.py`, and formulaic is given only their values.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescale.covariates.expressions import Expression, is_text
from bayescale.errors import InputError

#: Columns of one length, by name. Each has numbers with NaN for missing, or text with "".
Columns = Mapping[str, np.ndarray]

_EXAMPLE = 'give one such as "x + y" or "sqrt(dist) + C(soil)"'
_HIGHEST_ORDER = 4  # of the interactions that ** asks for, whose number grows as a power


def is_known(column: np.ndarray) -> np.ndarray:
    return np.asarray(column != "" if is_text(column) else np.isfinite(column))


def _check_powers(text: str) -> None:
    """Outside a function, ** crosses a sum with itself. On one term it does nothing, which is never what was meant."""
    outside = re.sub(r"`[^`]*`|\{[^}]*\}", "term", text)
    while (fewer := re.sub(r"[\w.]+\([^()]*\)|\([^()+*]*\)", "term", outside)) != outside:
        outside = fewer
    if re.search(r"\w\s*(\*\*|\^)", outside):
        raise InputError("In a formula, x**2 is not a square; write I(x**2), or poly(x, 2).")
    if any(int(order) > _HIGHEST_ORDER for order in re.findall(r"(?:\*\*|\^)\s*(\d+)", outside)):
        raise InputError(f"The mean crosses its terms over {_HIGHEST_ORDER} times; give a lower power.")


def _parsed(text: str) -> list[Any]:
    from formulaic import Formula as Parsed  # on first use, so that a fit with no mean does not wait for it
    from formulaic.errors import FormulaicError

    if "~" in text or "|" in text:
        raise InputError(f"The mean is {text!r}, but takes only the right side of a formula; {_EXAMPLE}.")
    _check_powers(text)
    try:
        return list(Parsed(text))
    except (FormulaicError, SyntaxError, RecursionError, ValueError) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise InputError(f"The mean {text!r} cannot be read ({reason}); {_EXAMPLE}.") from error


class Formula:
    """The first `matrix` is of the data, and fixes the categories, knots and centres for all later ones."""

    def __init__(self, text: str) -> None:
        self._terms = _parsed(text)
        self._expressions: dict[str, Expression] = {}
        for factor in (factor for term in self._terms for factor in term.factors):
            if factor.eval_method.value != "literal":
                is_name = factor.eval_method.value == "lookup"
                self._expressions[factor.expr] = Expression(f"`{factor.expr}`" if is_name else factor.expr)
        for one in self._expressions.values():
            if not one.names:
                raise InputError(
                    f"In the mean, {one.text} is a constant; leave it out, since the level is always free."
                )
        self.names = list(dict.fromkeys(name for one in self._expressions.values() for name in one.names))
        self.has_intercept = any(term == "1" for term in self._terms)
        self.categories: dict[str, list[str]] = {}  #: the labels that each categorical factor has in the data
        self.uses: dict[str, set[str]] = {}  #: for each column of the matrix, the names that it is made from

    @property
    def categorical_names(self) -> list[str]:
        return list(dict.fromkeys(name for factor in self.categories for name in self._expressions[factor].names))

    def unseen(self, columns: Columns) -> dict[str, np.ndarray]:
        """By categorical factor: the label of each row whose label the data lack."""
        labels = {factor: self._expressions[factor](columns) for factor in self.categories}
        return {factor: found[~np.isin(found, ["", *self.categories[factor]])] for factor, found in labels.items()}

    def _factors(self, columns: Columns, order: Mapping[str, list[str]]) -> tuple[dict[str, Any], np.ndarray]:
        """The value of each, and which rows have a label that the data lack."""
        values: dict[str, Any] = {}
        is_unseen = np.zeros(len(columns[self.names[0]]), bool)
        for factor, expression in self._expressions.items():
            value = expression(columns)
            if isinstance(value, np.ndarray) and is_text(value):
                if factor not in self.categories:
                    held = np.unique(value).tolist()
                    self.categories[factor] = [label for label in order.get(factor, held) if label in held]
                codes = pd.Index(self.categories[factor]).get_indexer(value)
                is_unseen |= codes < 0
                value = pd.Series(pd.Categorical.from_codes(np.maximum(codes, 0), self.categories[factor]))
            values[factor] = value
        return values, is_unseen

    def matrix(self, columns: Columns, order: Mapping[str, list[str]] | None = None) -> pd.DataFrame:
        """With no column for the intercept. A row is NaN if it lacks a name, or has a label that the data lack.

        Categories are in the `order` that is given for their factor, or else sorted.
        """
        from formulaic import Formula as Parsed
        from formulaic.parser.types import Factor, Term

        is_complete = np.all([is_known(columns[name]) for name in self.names], 0)
        if not is_complete.any():
            return pd.DataFrame(np.nan, range(len(is_complete)), list(self.uses))
        values, is_unseen = self._factors({name: columns[name][is_complete] for name in self.names}, order or {})

        def looked_up(factor: Any) -> Any:
            return Factor(factor.expr, eval_method="lookup") if factor.expr in values else factor

        terms = Parsed([Term(map(looked_up, term.factors)) for term in self._terms])
        rows = pd.DataFrame(index=range(len(is_unseen)))
        with np.errstate(all="ignore"):
            found = terms.get_model_matrix(rows, context=values, na_action="ignore")
        for term, numbers in found.model_spec.term_indices.items():
            used = [self._expressions[factor.expr].names for factor in term.factors if factor.expr in values]
            self.uses |= {found.columns[number]: set().union(*used) for number in numbers if used}
        matrix = np.full((len(is_complete), len(self.uses)), np.nan)
        matrix[is_complete] = np.where(is_unseen[:, None], np.nan, found[list(self.uses)].to_numpy(float))
        return pd.DataFrame(matrix, columns=list(self.uses))
