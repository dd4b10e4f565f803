"""Bad input, and how to point at it."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from controllers.errors import SettingsError
from fmu.errors import FMUError

LISTED_CHOICES = 12


class InputError(ValueError):
    """A study, a file or an argument is wrong. The message gives the place and the remedy."""


BAD_INPUT = (InputError, FMUError, SettingsError)


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` is likely a misspelling of."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return by_lower_case[near[0]] if near else None


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence to append to a message: the nearest choice, or all of them when they are few."""
    choices = list(choices)
    if near := nearest(word, choices):
        return f' Did you mean "{near}"?'
    return f" Choose from: {', '.join(choices)}." if 0 < len(choices) <= LISTED_CHOICES else ""


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put `place` in front of any complaint about bad input."""
    try:
        yield
    except BAD_INPUT as error:
        raise InputError(f"{place}: {error}") from error
