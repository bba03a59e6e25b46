"""Ends the processes that are left behind when a raylet, Ray's manager of one node, is killed.

Otherwise they would wait for many minutes for a Ray that is gone. The raylet starts this module in
place of its dashboard agent.
"""

import os
import sys
from contextlib import suppress

# Only what one raylet has started has the same values of both.
_MARKS = ("RAY_RAYLET_PID", "RAY_AUTH_TOKEN")


def _end_siblings() -> None:
    import psutil

    marks = {name: os.environ[name] for name in _MARKS}
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.pid != os.getpid() and marks.items() <= process.environ().items():
                process.kill()


if __name__ == "__main__":
    sys.stdin.read()  # A raylet closes its agent's input when it ends.
    _end_siblings()
