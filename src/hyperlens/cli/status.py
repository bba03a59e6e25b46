"""What `hyperlens status` prints."""

import shlex
from pathlib import Path

import numpy as np

from hyperlens.cli.output import show
from hyperlens.engine.progress import duration
from hyperlens.results.state import Stage, state_of
from hyperlens.store.folder import StudyFolder
from hyperlens.store.scores import STATUSES
from hyperlens.store.snapshot import open_study


def show_status(path: Path) -> None:
    """Print whether a study is running, and each model's results by status."""
    if StudyFolder(path).is_being_prepared():
        print(f"{path}: running\nIt is reading the data, and has stored nothing yet.")
        return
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
    state = state_of(study)
    print(f"{study.manifest.name}: {state.headline}", *state.progress, sep="\n")
    show("Results by model", ["model", *STATUSES, "CPU time"], rows)
    if state.stage is Stage.FINISHED and not study.saved.mlflow:
        print(f"\nMLflow may be behind. To complete it: hyperlens sync {shlex.quote(str(path))}")
