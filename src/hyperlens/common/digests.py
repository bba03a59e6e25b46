"""Stable names and seeds for things, derived from what they are."""

import hashlib
import json


def digest(*parts: object) -> str:
    """A fingerprint of JSON values, as 24 hexadecimal digits."""
    text = json.dumps(parts, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def derive_seed(*parts: object) -> int:
    """A random seed from JSON values. It has 31 bits, which every library accepts."""
    return int(digest(*parts)[:8], 16) >> 1
