"""What `hyperlens status` prints."""

import shlex
from pathlib import Path

import numpy as np

from hyperlens.analyses.registry import missing_requests
from hyperlens.cli.output import show
from hyperlens.common.text import listed
from hyperlens.engine.progress import duration
from hyperlens.store.folder import StudyFolder
from hyperlens.store.scores import STATUSES
from hyperlens.store.snapshot import open_study


def show_status(path: Path) -> None:
    """Print whether a study is running, and each model's results by status."""
    study, rows = open_study(StudyFolder(path)), []
    for name, model in study.models.items():
        fits = model.all_rows
        counts = np.bincount(study.scores.status[fits], minlength=len(STATUSES))
        seconds = study.scores.seconds(fits)
        rows.append(
            [
                name,
                *(f"{count:,}" for count in counts),
                duration(seconds) if seconds else "-",
            ]
        )
    stored, wanted = study.progress
    waiting = missing_requests(study) if stored == wanted else []
    if StudyFolder(path).in_use():
        state = "running"
    else:
        state = (
            "finished"
            if stored == wanted and not waiting
            else "stopped; the same `hyperlens run` resumes it"
        )
    print(f"{study.manifest.name}: {state}\n{stored:,} of {wanted:,} results are stored.")
    if waiting:
        print(f"To come: {listed(dict.fromkeys(request.label for request in waiting))}.")
    show("Results by model", ["model", *STATUSES, "CPU time"], rows)
    if state == "finished" and not study.saved.mlflow:
        print(f"\nMLflow may be behind. To complete it: hyperlens sync {shlex.quote(str(path))}")
