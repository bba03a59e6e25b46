"""The errors that users may catch, and the logger for notices."""

import logging
from typing import Any

log = logging.getLogger("hyperlens")


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the value and the way out."""


class PredictionAlarm(RuntimeError):
    """Raised by `predict(strict=True)` on an alarm. The forecasts are recorded all the same.

    Its `alarms` list the reasons, and its `forecasts` are what `predict` would have returned.
    """

    def __init__(self, alarms: list[str], forecasts: Any) -> None:
        super().__init__(alarms, forecasts)
        self.alarms, self.forecasts = alarms, forecasts

    def __str__(self) -> str:
        return " ".join(self.alarms)
