"""The error for bad input, and the logger for notices."""

import logging

log = logging.getLogger("hyperlens")


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the value and the way out."""
