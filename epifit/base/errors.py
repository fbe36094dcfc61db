"""The one error that bad input raises, the one warning, and helpers for wording them."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the place and the remedy."""


class EpifitWarning(UserWarning):
    """A result exists but should not be taken at face value."""


def shorten(text: object, limit: int = 60) -> str:
    """Quote a user's text for a message, cut so that a huge value cannot flood it."""
    shown = str(text)
    return repr(shown if len(shown) <= limit else shown[: limit - 3] + "...")


def suggest(name: str, known: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest known ones, or else a list of them."""
    names = list(dict.fromkeys(known))
    if not names:
        return "There are none to choose from."
    wanted = name[:200].casefold()
    near = set(difflib.get_close_matches(wanted, {n.casefold() for n in names}, n=3))
    if near:
        return (
            "Did you mean " + " or ".join(shorten(n) for n in names if n.casefold() in near) + "?"
        )
    more = f" and {len(names) - 20} more" if len(names) > 20 else ""
    return "Choose from " + ", ".join(n[:60] for n in names[:20]) + more + "."


@contextmanager
def at(place: object) -> Iterator[None]:
    """Prefix any InputError raised inside with the file or key it concerns."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
