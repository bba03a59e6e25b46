"""The `hyperlens` command. Each command imports what it needs, so that help is instant."""

import atexit
import gc
import io
import logging
import os
import sys
import traceback

from hyperlens.common.credentials import without_secrets
from hyperlens.common.errors import InputError, log


def main() -> None:
    """Run the command. Exit 0 when done, 2 on bad input, 3 on an alarm, and otherwise 1."""
    # Imports make a million objects and no garbage, and the last collection frees nothing of use.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    from hyperlens.cli.commands import app

    # Windows would write a file or a pipe in a code page, which lacks most letters.
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)
    log.addHandler(logging.StreamHandler(sys.stderr))
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        app(prog_name="hyperlens")
    except InputError as error:
        _complain(str(error))
        sys.exit(2)
    except Exception as error:
        if os.environ.get("HYPERLENS_DEBUG"):
            _complain(traceback.format_exc())
        _complain(f"hyperlens stopped: {error}\nSet HYPERLENS_DEBUG=1 to see where.")
        sys.exit(1)


def _complain(message: str) -> None:
    print(without_secrets(message), file=sys.stderr)
