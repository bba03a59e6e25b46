"""Let a command end as it does on Ctrl-C when it is told to stop."""

import signal
from types import FrameType


def interrupt_on(*names: str) -> None:
    """Raise KeyboardInterrupt on the first of these signals, and ignore any that follow.

    A scheduler signals every process of a job, and the job's script passes the signal on again.
    """
    # Windows has no hang-up.
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]

    def interrupt(number: int, frame: FrameType | None) -> None:
        for each in numbers:
            signal.signal(each, lambda *_: None)
        raise KeyboardInterrupt

    for number in numbers:
        signal.signal(number, interrupt)
