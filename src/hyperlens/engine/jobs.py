"""Hand a study to a cluster through Ray Jobs, so that the laptop may disconnect."""

import shlex
import shutil
import tempfile
from pathlib import Path, PurePosixPath
from typing import Any

from hyperlens.common.credentials import cause_of, has_password, masked
from hyperlens.common.errors import InputError
from hyperlens.common.machine import format_bytes
from hyperlens.common.variables import environment
from hyperlens.engine.cluster import silenced
from hyperlens.panel.layouts.series import locate
from hyperlens.panel.read.folders import data_files
from hyperlens.spec.document import dump_document
from hyperlens.spec.study import Study

# The Jobs server takes 100 MiB, in a zip file that is not compressed.
_MAX_UPLOAD_BYTES = 100_000_000


def submit_study(study: Study, address: str, out: str, tracking_uri: str | None) -> str:
    """Submit the study as a Ray job, and give the job's id.

    Files named by a relative path are uploaded; an absolute path is one on the head node.
    """
    if not PurePosixPath(out).is_absolute():
        raise InputError(
            f"--out {out}: a job's own folder does not last. Give an absolute path on the head "
            "node."
        )
    if tracking_uri is not None and has_password(tracking_uri):
        raise InputError(
            "--tracking-uri: a password would show in the list of jobs. Set "
            "MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD on the head node instead."
        )
    # Without this variable workers would each fetch the upload, which only the driver needs.
    command = ["env", "-u", "RAY_JOB_CONFIG_JSON_ENV_VAR", "hyperlens", "run", "study.yaml"]
    command += [
        "--address",
        "auto",
        "--out",
        out,
        *(["--tracking-uri", tracking_uri] if tracking_uri else []),
    ]
    # Ray prefers RAY_ADDRESS to the address that it is given, and this variable to both.
    settings = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_API_SERVER_ADDRESS": address}
    with tempfile.TemporaryDirectory() as staged, environment(settings):
        Path(staged, "study.yaml").write_text(dump_document(_stage(study, Path(staged))), "utf-8")
        try:
            from ray.job_submission import JobSubmissionClient

            with silenced("ray"):
                client = JobSubmissionClient(address)
                return str(
                    client.submit_job(
                        entrypoint=shlex.join(command), runtime_env={"working_dir": staged}
                    )
                )
        except Exception as error:
            raise InputError(
                f"--address {masked(address)}: {cause_of(error, address)}\nGive the Jobs address, "
                "such as http://127.0.0.1:8265, and set RAY_AUTH_MODE=token and RAY_AUTH_TOKEN."
            ) from None


def _copy_data(source: Path, target: Path) -> None:
    """Copy only the files that are read. Ray would obey a .gitignore among the others."""
    for file in data_files(source):
        if source.is_dir():
            copy = target / file.relative_to(source)
        else:  # An SQLite database may have a journal beside it.
            copy = target.with_name(target.name + file.name.removeprefix(source.name))
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)


def _stage(study: Study, folder: Path) -> dict[str, Any]:
    resolved, total = study.resolved(), 0
    external = {("models", model.name): model.file for model in study.models if model.file}
    files = [*study.data.files().items(), *study.baselines.files().items(), *external.items()]
    for number, (place, file) in enumerate(files):
        if PurePosixPath(file.path or "").is_absolute():
            continue
        source = locate(file, study.document, place)
        total += sum(part.stat().st_size for part in data_files(source))
        if total > _MAX_UPLOAD_BYTES:
            raise study.document.error(
                (*place, "path"),
                f"{format_bytes(total)} is over the {format_bytes(_MAX_UPLOAD_BYTES)} that Ray "
                "uploads. Copy it to the head node, and give its absolute path there.",
            )
        # A model's name is the user's text, and no file's.
        stem = f"forecasts-{number}" if place in external else "-".join(map(str, place))
        name = stem + "".join(source.suffixes)
        _copy_data(source, folder / name)
        section: Any = resolved
        for key in place:
            section = section[key]
        section["path"] = name
    return resolved
