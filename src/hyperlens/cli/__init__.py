"""The `hyperlens` command. Each command imports what it needs, so that help is instant."""

import logging
import os
import sys
import traceback

from hyperlens.common.errors import InputError, log


def main() -> None:
    """Run the command. Exit 0 when done, 2 on bad input and 1 on anything else."""
    from hyperlens.cli.commands import app

    log.addHandler(logging.StreamHandler(sys.stderr))
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        app(prog_name="hyperlens")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except Exception as error:
        if os.environ.get("HYPERLENS_DEBUG"):
            traceback.print_exc()
        print(f"hyperlens stopped: {error}\nSet HYPERLENS_DEBUG=1 to see where.", file=sys.stderr)
        sys.exit(1)
