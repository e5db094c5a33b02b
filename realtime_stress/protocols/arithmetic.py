"""Mental arithmetic at five difficulties, with answers from 0 to 9.

The five follow the Montreal Imaging Stress Task, from two one-digit numbers to four numbers with division.
Difficulties 2, 3 and 5 are the three levels of Al-Shargie et al.
"""

from collections.abc import Callable
from random import Random
from typing import NamedTuple


class Term(NamedTuple):
    text: str
    value: int


def _plain(value: int) -> Term:
    return Term(str(value), value)


def _digit(rng: Random) -> Term:
    return _plain(rng.randint(1, 9))


def _number(rng: Random) -> Term:
    return _plain(rng.randint(10, 99))


def _product(rng: Random) -> Term:
    large, small = rng.randint(11, 33), rng.randint(2, 9)
    return Term(f"{large} × {small}", large * small)


def _quotient(rng: Random) -> Term:
    divisor = rng.randint(3, 19)
    value = rng.randint(3, 99 // divisor)
    return Term(f"{value * divisor} ÷ {divisor}", value)


def _scaled_quotient(rng: Random) -> Term:
    quotient, factor = _quotient(rng), rng.randint(3, 14)
    return Term(f"{quotient.text} × {factor}", quotient.value * factor)


_ONE_DIGIT, _TWO_DIGITS = range(1, 10), range(10, 100)

DIFFICULTIES: dict[int, tuple[range, list[list[Callable[[Random], Term]]]]] = {
    1: (_ONE_DIGIT, [[_digit]]),
    2: (_ONE_DIGIT, [[_digit, _digit]]),
    3: (_TWO_DIGITS, [[_product]]),
    4: (_TWO_DIGITS, [[_product, _digit]]),
    5: (_TWO_DIGITS, [[_quotient, _number], [_scaled_quotient]]),
}
"""The range of the number that brings the sum to its answer, and the forms that the other terms can take."""


def problem(difficulty: int, rng: Random) -> tuple[str, int]:
    """A sum and its answer. The answer is drawn first, so that no guess is better than another."""
    last_range, forms = DIFFICULTIES[difficulty]
    answer = rng.randrange(10)
    form = rng.choice(forms)
    while True:
        terms = [(rng.choice((1, -1)), make(rng)) for make in form]
        last = answer - sum(sign * term.value for sign, term in terms)
        if abs(last) not in last_range:
            continue
        terms.append((1 if last > 0 else -1, _plain(abs(last))))
        rng.shuffle(terms)
        if terms[0][0] > 0:
            rest = "".join(f" {'+' if sign > 0 else '−'} {term.text}" for sign, term in terms[1:])
            return terms[0][1].text + rest, answer
