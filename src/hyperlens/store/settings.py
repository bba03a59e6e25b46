"""Which of a study's settings stay the same when it is run again on newer data."""

from typing import Any

from hyperlens.common.digests import digest


def lasting_settings(study: dict[str, Any]) -> dict[str, Any]:
    """Return a resolved study without what moves from month to month, and changes no forecast."""
    data = _without(study["data"], "path", "end")
    files = ("returns", "risk_free", "factors", "macro")
    baselines = study.get("baselines", {})
    return study | {
        "resources": None,
        "data": data | {key: _without(data.get(key), "path") for key in files},
        "baselines": baselines | {"anomalies": _without(baselines.get("anomalies"), "path")},
        "schedule": _without(study["schedule"], "test_end"),
        "models": {name: _without(model, "path") for name, model in study["models"].items()},
    }


def model_settings(study: dict[str, Any], model: str) -> str:
    """Return a fingerprint of all the lasting settings that shape one model's forecasts."""
    lasting = lasting_settings(study)
    shared = [lasting.get(section) for section in ("seed", "data", "schedule", "design")]
    own = lasting["models"][model]
    return digest(shared, own, *(lasting["models"][name] for name in own.get("members", ())))


def _without(section: Any, *keys: str) -> Any:
    if isinstance(section, list):
        return [_without(entry, *keys) for entry in section]
    if isinstance(section, dict):
        return {key: value for key, value in section.items() if key not in keys}
    return section
