"""The operators between terms, ``+ - : * / ** %in%``, expanded within a budget.

The terms and their order are formulaic's. Its own expansion cannot be stopped, and lists kᵖ
products for k variables to the power p.
"""

import itertools
from collections.abc import Iterable, Iterator

from crrr.exceptions import InputError
from crrr.sample.formula import limits

Product = tuple[int, ...]  # Variables by number, as first written. The intercept has none.
Terms = dict[frozenset[int], Product]  # In order.
Word = str | list[int]  # An operator, a bracket or a number; or a sum of variables.

_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "%in%": 2, ":": 3, "**": 4, "^": 4}
_MOST_STEPS = 10_000_000  # Variables handled, which takes a second or two.


def expand(words: Iterable[Word], text: str) -> list[Product]:
    """The terms of a right-hand side, with the intercept unless it is removed."""
    return _Expansion(text).run(words)


class _Expansion:
    def __init__(self, text: str) -> None:
        self.text, self.steps = limits.shorten(text), 0
        self.values: list[Terms | float] = []
        self.pending: list[str] = []

    def run(self, words: Iterable[Word]) -> list[Product]:
        """Dijkstra's shunting yard, which needs no recursion however deep the brackets are."""
        wants_value = True
        for word in _with_signs_merged(["1", "+", *words]):
            if wants_value and word == "(":
                self.pending.append("(")
            elif wants_value and word in ("+", "-") and self.pending[-1] == "(":
                self.values.append({})
                self.pending.append(str(word))
            elif wants_value:
                self.values.append(self._value(word))
                wants_value = False
            elif word == ")":
                self._reduce(0)
                if not self.pending:
                    raise self._unreadable()
                self.pending.pop()
            elif isinstance(word, str) and word in _BINDING:
                self._reduce(_BINDING[word])
                self.pending.append(word)
                wants_value = True
            else:
                raise self._unreadable()
        if wants_value or "(" in self.pending:
            raise self._unreadable()
        self._reduce(0)
        terms = self.values.pop()
        assert isinstance(terms, dict)
        limits.refuse_expansion(sum(len(term) > 1 for term in terms), 0, f"in {self.text}")
        return list(terms.values())

    def _value(self, word: Word) -> Terms | float:
        if isinstance(word, list):
            self._spend(len(word))
            return {frozenset([variable]): (variable,) for variable in word}
        if word in _BINDING or word in "()~|":
            raise self._unreadable()
        return float(word)

    def _reduce(self, binding: int) -> None:
        while self.pending and self.pending[-1] != "(" and _BINDING[self.pending[-1]] >= binding:
            right, left = self.values.pop(), self.values.pop()
            self.values.append(self._apply(self.pending.pop(), left, right))

    def _apply(self, operator: str, left: Terms | float, right: Terms | float) -> Terms:
        if operator in ("**", "^"):
            if isinstance(right, dict) or right < 1 or right % 1 != 0:
                raise self._unreadable()
            return self._power(self._terms(left, operator), right)
        left, right = self._terms(left, operator), self._terms(right, operator)
        self._spend(len(right))
        if operator == "+":
            return _extended(left, right)
        if operator == "-":
            for key in right:
                left.pop(key, None)
            return left
        if operator in (":", "*"):
            products = self._products(left, right)
            return products if operator == ":" else _extended(_extended(left, right), products)
        outer, inner = (left, right) if operator == "/" else (right, left)
        self._spend(sum(map(len, outer)))
        common = tuple(dict.fromkeys(itertools.chain(*outer.values())))
        return _extended(outer, self._products({frozenset(common): common}, inner))

    def _terms(self, value: Terms | float, operator: str) -> Terms:
        if isinstance(value, dict):
            return value
        if operator not in ("+", "-"):
            raise InputError(
                f"In {self.text} a term is scaled by a number. Write it inside I(...)."
            )
        if value != 1:
            raise self._unreadable()
        return {frozenset(): ()}

    def _power(self, terms: Terms, exponent: float) -> Terms:
        result = terms
        for _ in range(min(int(exponent), len(terms)) - 1):
            result = self._products(result, terms)
        return result

    def _products(self, left: Terms, right: Terms) -> Terms:
        products: Terms = {}
        room = limits.MAX_COLUMNS + len(left) + len(right)
        for first_key, first in left.items():
            self._spend(len(right) * (len(first) + 1) // 2 + sum(map(len, right)))
            for second_key, second in right.items():
                if (key := first_key | second_key) not in products:
                    products[key] = first + tuple(v for v in second if v not in first_key)
            if len(products) > min(room, 2 * limits.MAX_COLUMNS):
                limits.refuse_expansion(len(products), 0, f"in {self.text}")
        return products

    def _spend(self, steps: int) -> None:
        self.steps += steps
        if self.steps > _MOST_STEPS:
            raise InputError(
                f"The interactions in {self.text} are too many to expand. List the variables with "
                "+ instead; the default learner finds interactions."
            )

    def _unreadable(self) -> InputError:
        return InputError(
            f"Cannot read the covariates in {self.text}. Look for a stray operator, number or "
            "bracket; arithmetic goes inside I(...)."
        )


def _extended(terms: Terms, more: Terms) -> Terms:
    for key, product in more.items():
        terms.setdefault(key, product)
    return terms


def _with_signs_merged(words: list[Word]) -> Iterator[Word]:
    """The words with 0 as −1, and each run of signs as one sign."""
    spelt = [part for word in words for part in (("-", "1") if word == "0" else (word,))]
    for signs, run in itertools.groupby(spelt, key=lambda word: word in ("+", "-")):
        if signs:
            yield "-" if list(run).count("-") % 2 else "+"
        else:
            yield from run
