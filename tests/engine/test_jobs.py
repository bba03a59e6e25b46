import zipfile

import pytest

from hyperlens import InputError
from hyperlens.engine import jobs
from hyperlens.models.registry import FAMILIES
from hyperlens.spec.study import read_study
from tests.helpers import study_of

NOWHERE = "http://127.0.0.1:1"


def test_upload_that_the_jobs_server_would_refuse_is_refused_here(tmp_path, monkeypatch):
    from ray._private.ray_constants import DASHBOARD_CLIENT_MAX_SIZE

    monkeypatch.chdir(tmp_path)
    with (tmp_path / "panel.csv").open("wb") as file:
        file.truncate(DASHBOARD_CLIENT_MAX_SIZE - 1_000_000)
    study = read_study(study_of(data={"path": "panel.csv"}), FAMILIES)
    with pytest.raises(InputError, match=r"data.path: 104 MB is over the 100 MB .* head node"):
        jobs.submit_study(study, NOWHERE, "/runs/a", None)


@pytest.mark.parametrize("uri", ["http://me:hunter2@host", "postgresql://host/db?password=hunter2"])
def test_password_is_kept_out_of_the_list_of_jobs(uri):
    study = read_study(study_of(data={"path": "/panel.csv"}), FAMILIES)
    with pytest.raises(InputError, match="a password would show") as refusal:
        jobs.submit_study(study, NOWHERE, "/runs/a", uri)
    assert "hunter2" not in str(refusal.value)


def test_a_file_of_anomalies_counts_towards_the_upload(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with (tmp_path / "known.csv").open("wb") as file:
        file.truncate(104_000_000)
    study = study_of(data={"path": "/panel.csv"}) | {"baselines": {"anomalies": "known.csv"}}
    with pytest.raises(InputError, match=r"baselines.anomalies.path: 104 MB is over"):
        jobs.submit_study(read_study(study, FAMILIES), NOWHERE, "/runs/a", None)


def test_ray_packs_every_data_file_whatever_an_ignore_file_says(tmp_path, monkeypatch):
    from ray._private.runtime_env.packaging import create_package

    monkeypatch.chdir(tmp_path)
    (tmp_path / "parts/year=2000").mkdir(parents=True)
    names = (
        "parts/year=2000/a.parquet",
        "parts/.gitignore",
        "parts/.rayignore",
        "f.db",
        "f.db-wal",
    )
    for name in names:
        (tmp_path / name).write_text("*.parquet")
    (staged := tmp_path / "staged").mkdir()
    jobs._stage(read_study(study_of(data={"path": "parts", "factors": "f.db"}), FAMILIES), staged)
    create_package(str(staged), tmp_path / "a.zip", include_gitignore=True)
    packed = {name for name in zipfile.ZipFile(tmp_path / "a.zip").namelist() if name[-1] != "/"}
    assert packed == {"data/year=2000/a.parquet", "data-factors.db", "data-factors.db-wal"}
