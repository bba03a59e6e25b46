"""Keep passwords and tokens out of what is printed."""

import os
import re
from urllib.parse import quote, unquote

_PLACEHOLDER = "PASSWORD"
_PARAMETER = re.compile(
    r"(?:password|pwd|token|secret|(?<!ssl)key)(?:=|%3D)([^&;\s]+)", re.IGNORECASE
)
_PASSWORD = re.compile(r"(?:://|^)[^/:\s]*:(?!//)(.+)@")  # Any character, so up to the last @.
# On the web, digits before a / or ? are a host's port. A database takes them for a password.
_WEB_PASSWORD = re.compile(r"(?:://|^)[^/:\s]*:(?!//|\d+[/?])(.+)@")
_TOKEN = re.compile(r"://([^/:?\s]+)@")
_SECRET_VARIABLE = re.compile(r"(PASSWORD|TOKEN|SECRET|ACCESS_KEY|API_KEY)$")
_SHORTEST_SECRET = 4  # Anything shorter would also match ordinary words.


def _patterns(uri: str) -> list[re.Pattern[str]]:
    """Where a secret may stand. A lone name is a token on the web, but a database's user."""
    on_the_web = "http" in uri.partition("://")[0]
    return [_PARAMETER, _WEB_PASSWORD, _TOKEN] if on_the_web else [_PARAMETER, _PASSWORD]


def _secrets_of(uri: str) -> tuple[str, list[str]]:
    """The URI with placeholders, and the secrets that they stand for."""
    secrets = []
    for pattern in _patterns(uri):
        for found in reversed(list(pattern.finditer(uri))):
            secrets.append(found[1])
            uri = uri[: found.start(1)] + _PLACEHOLDER + uri[found.end(1) :]
    return uri, secrets


def masked(uri: str) -> str:
    """The URI with a placeholder for each password or token."""
    return _secrets_of(uri)[0]


def has_password(uri: str) -> bool:
    """Whether the URI holds a password or a token."""
    return bool(_secrets_of(uri)[1])


def without_secrets(text: str, uri: str | None = None) -> str:
    """The text without the secrets of this URI and of the environment, however it spells them."""
    secrets = {value for name, value in os.environ.items() if _SECRET_VARIABLE.search(name)}
    secrets = {value for value in secrets if value.lower() not in ("true", "false")}  # Switches.
    for secret in _secrets_of(uri or "")[1]:
        # A library that cannot parse the URI quotes the piece that it stumbled on.
        secrets |= {secret, *re.split(r"[/?#@:]", secret)}
    spellings = {s for secret in secrets for s in (secret, unquote(secret), quote(secret, safe=""))}
    for secret in sorted(spellings, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, _PLACEHOLDER)
    return re.sub(r"\S+://\S+", lambda found: masked(found[0]), text)


def cause_of(error: BaseException, uri: str | None = None) -> str:
    """An error's first line, without secrets."""
    lines = without_secrets(str(error), uri).strip().splitlines()
    return (lines or [type(error).__name__])[0][:300]
