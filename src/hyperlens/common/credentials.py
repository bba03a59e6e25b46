"""Keep passwords and tokens out of what is printed."""

import os
import re
from urllib.parse import quote, unquote

_PLACEHOLDER = "PASSWORD"
_PASSWORD = re.compile(r"://[^/:\s]*:(.+)@")  # It may hold any character, so up to the last @.
_TOKEN = re.compile(r"://([^/:\s]+)@")
_PARAMETER = re.compile(r"(?:password|pwd|token|secret|key)(?:=|%3D)([^&;\s]+)", re.IGNORECASE)
_SECRET_VARIABLE = re.compile(r"(PASSWORD|TOKEN|SECRET|ACCESS_KEY|API_KEY)$")
_SHORTEST_SECRET = 4  # Anything shorter would also match ordinary words.


def _patterns(uri: str) -> list[re.Pattern[str]]:
    """Where a secret may stand. A lone name is a token on the web, but a database's user."""
    return [_PASSWORD, _PARAMETER, *[_TOKEN] * ("http" in uri.partition("://")[0])]


def masked(uri: str) -> str:
    """The URI with a placeholder for its password or token."""
    for pattern in _patterns(uri):
        if found := pattern.search(uri):
            uri = uri[: found.start(1)] + _PLACEHOLDER + uri[found.end(1) :]
    return uri


def has_password(uri: str) -> bool:
    """Whether the URI holds a password or a token."""
    return any(pattern.search(uri) for pattern in _patterns(uri))


def without_secrets(text: str, uri: str | None = None) -> str:
    """The text without the secrets of this URI and of the environment, however it spells them."""
    secrets = {value for name, value in os.environ.items() if _SECRET_VARIABLE.search(name)}
    for found in filter(None, (pattern.search(uri or "") for pattern in _patterns(uri or ""))):
        # A library that cannot parse the URI quotes the piece that it stumbled on.
        secrets |= {found[1], *re.split(r"[/?#@:]", found[1])}
    spellings = {s for secret in secrets for s in (secret, unquote(secret), quote(secret, safe=""))}
    for secret in sorted(spellings, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, _PLACEHOLDER)
    return re.sub(r"\S+://\S+", lambda found: masked(found[0]), text)


def cause_of(error: BaseException, uri: str | None = None) -> str:
    """An error's first line, without secrets."""
    lines = without_secrets(str(error), uri).strip().splitlines()
    return (lines or [type(error).__name__])[0][:300]
