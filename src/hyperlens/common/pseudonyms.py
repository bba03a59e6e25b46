"""Stand-ins for firms' ids in a study file that is to be shared."""

import hashlib
from collections.abc import Iterable, Sequence

_PREFIX = "hashed-"


def pseudonym(label: str) -> str:
    """Return a stand-in for a label. Whoever has the data can tell which label it is."""
    if label.startswith(_PREFIX):
        return label
    letters = str.maketrans("0123456789", "ghijklmnop")  # Digits could pass for a firm's number.
    return _PREFIX + hashlib.sha256(label.encode()).hexdigest()[:16].translate(letters)


def resolve_pseudonyms(labels: Sequence[str], known: Iterable[str]) -> list[str]:
    """Return the labels, with each pseudonym of a `known` label replaced by that."""
    if not any(label.startswith(_PREFIX) for label in labels):
        return list(labels)
    by_pseudonym = {pseudonym(label): label for label in known}
    return [by_pseudonym.get(label, label) for label in labels]
