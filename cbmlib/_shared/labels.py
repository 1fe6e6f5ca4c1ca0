"""When two pieces of a user's text are the same name."""

import unicodedata
from collections.abc import Sequence

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b"))


def tidy(text: object) -> str:
    """Text as it looks: without invisible marks or extra spaces, and with accents composed."""
    return unicodedata.normalize("NFC", " ".join(str(text).translate(_INVISIBLE).split()))


def folded(text: object) -> str:
    """The form in which headers, events and readings are compared."""
    return tidy(text).casefold()


def position(word: str, labels: Sequence[str]) -> int | None:
    """Which of a model's labels a word is. If several look like it, the one that is spelt like it."""
    alike = [at for at, label in enumerate(labels) if folded(label) == folded(word)]
    return min(alike, key=lambda at: labels[at].casefold() != word.casefold(), default=None)
