"""The error that a user can put right."""

import contextlib
import difflib
import itertools
from collections.abc import Iterable, Iterator


class InputError(ValueError):
    """Bad input. The message names the file, the place and the remedy."""


@contextlib.contextmanager
def located(place: object) -> Iterator[None]:
    """Puts a file, key or flag in front of the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def choices(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: its nearest neighbour, or else all of them."""
    names = list(known)
    near = difflib.get_close_matches(word.lower(), names, n=1)
    return f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(names)}"


def listed(items: Iterable[object], most: int = 5) -> str:
    """The first few, for a message."""
    words = [str(item) for item in itertools.islice(items, most + 1)]
    return ", ".join(words[:most] + ["..."] * (len(words) > most))
