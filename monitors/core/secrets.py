"""Keeps credentials out of every text that is logged, stored or shown."""

import os
import re
from urllib.parse import quote, unquote

# Hiding a shorter value would also hide ordinary words and numbers.
_SHORTEST = 6
_SECRET_VARIABLE = re.compile(r"TOKEN|SECRET|PASSWORD|PASSWD|API_?KEY|ACCESS_KEY", re.IGNORECASE)
# The user and password in a URL, or a bearer token.
_CREDENTIALS = re.compile(r"(?<=://)[^/\s@]+(?=@)|(?<=Bearer )[\w.~+/=-]{16,}")

# Replaced whole rather than changed, so that other threads can read it without a lock.
_known_secrets: frozenset[str] = frozenset()


def remember_secret(value: str) -> None:
    """Have `redact` hide this value from now on, also where a URL has escaped it."""
    global _known_secrets
    _known_secrets |= {value, quote(value, safe=""), unquote(value)}


def redact(text: str) -> str:
    """Hide configured secrets, those in the environment, and passwords in URLs."""
    inherited = (value for name, value in os.environ.items() if _SECRET_VARIABLE.search(name))
    for secret in sorted({*_known_secrets, *inherited}, key=len, reverse=True):
        if len(secret) >= _SHORTEST:
            text = text.replace(secret, "***")
    return _CREDENTIALS.sub("***", text)
