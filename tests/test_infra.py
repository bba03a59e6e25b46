"""What can be checked of the deployment files without deploying them."""

import re
import shlex
import subprocess

import pytest
import yaml

from tests.helpers import ROOT, tool

INFRA = ROOT / "infra"
COMPOSE, JOB, LAUNCHER = (
    yaml.safe_load((INFRA / f"{n}.yaml").read_text()) for n in ("compose", "rayjob", "cluster")
)


def test_shell_scripts_pass_shellcheck():
    scripts = [*INFRA.glob("*.sh"), *ROOT.glob("tests/platforms/*.sh"), ROOT / ".ci/run"]
    subprocess.run([tool("shellcheck"), *scripts], check=True)


@pytest.mark.parametrize(("system", "folder"), [("Windows_NT", "Scripts"), ("", "bin")])
def test_make_finds_the_programs_of_a_virtual_environment(system, folder):
    line = [tool("make"), "--dry-run", "--always-make", "run", "VENV=env", f"OS={system}"]
    commands = subprocess.check_output(line, cwd=ROOT, text=True)
    assert set(re.findall(r"env/(\w+)/", commands)) == {folder}


def test_entrypoint_needs_a_token_and_leaves_the_real_home_alone(tmp_path):
    line = [
        INFRA / "entrypoint.sh",
        "sh",
        "-c",
        'cat "$HOME/ray_bootstrap_config.yaml"; echo "$RAY_AUTH_MODE"',
    ]
    environment = {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path), "PATH": "/usr/bin:/bin"}
    assert subprocess.run(line, env=environment, capture_output=True, check=False).returncode != 0
    assert (
        subprocess.check_output(line, env=environment | {"RAY_AUTH_TOKEN": "x"}) == b"{}\ntoken\n"
    )
    assert not (tmp_path / "home").exists()


def test_entrypoint_gives_hyperlens_itself_the_real_home(tmp_path):
    (tmp_path / "hyperlens").symlink_to(tool("printenv"))
    line = [INFRA / "entrypoint.sh", tmp_path / "hyperlens", "HOME"]
    environment = {"HOME": "/home/me", "RAY_AUTH_TOKEN": "x", "PATH": "/usr/bin:/bin"}
    assert subprocess.check_output(line, env=environment) == b"/home/me\n"


def test_compose_publishes_on_loopback_only_and_has_no_default_secret():
    ports = [port for service in COMPOSE["services"].values() for port in service.get("ports", ())]
    assert [port.split(":")[0] for port in ports] == ["127.0.0.1"] * 3
    for service in COMPOSE["services"].values():
        secrets = [
            value
            for key, value in service["environment"].items()
            if re.search("PASSWORD|TOKEN", key)
        ]
        assert secrets
        assert all(re.fullmatch(r"\$\{\w+:\?.*\}", value) for value in secrets)


@pytest.mark.slow
def test_launcher_file_fits_rays_schema():
    from ray.autoscaler._private.util import prepare_config, validate_config

    prepared = prepare_config(LAUNCHER)
    validate_config(prepared)
    assert prepared["max_workers"] == len(LAUNCHER["provider"]["worker_ips"])
    assert prepared["auth"]["ssh_private_key"]  # Without it the head cannot reach the workers.


@pytest.mark.slow
def test_every_flag_in_the_files_is_one_that_its_command_has():
    import typer
    from mlflow.cli import cli as mlflow
    from ray.scripts.scripts import cli as ray

    from hyperlens.cli.commands import app

    programs = {"ray": ray, "mlflow": mlflow, "hyperlens": typer.main.get_command(app)}
    lines = [service["command"] for service in COMPOSE["services"].values() if "command" in service]
    lines += [
        JOB["spec"]["entrypoint"],
        *(LAUNCHER[f"{n}_start_ray_commands"][1] for n in ("head", "worker")),
    ]
    for words in map(shlex.split, lines):
        program, name, *rest = words[next(i for i, word in enumerate(words) if word in programs) :]
        known = {flag for option in programs[program].commands[name].params for flag in option.opts}
        assert {word for word in rest if word.startswith("--")} <= known, words


def test_compose_builds_its_image_once_and_limits_each_workers_cpus():
    services = COMPOSE["services"]
    assert [name for name, service in services.items() if "build" in service] == ["head"]
    assert "--num-cpus" in services["worker"]["command"]


@pytest.mark.slow
def test_ray_jobs_pods_fit_the_kubernetes_schema_and_share_the_operators_token():
    from kubernetes_validate import ValidationError, validate

    cluster = JOB["spec"]["rayClusterSpec"]
    groups = (cluster["headGroupSpec"], *cluster["workerGroupSpecs"])
    token = {"name": cluster["authOptions"]["secretName"], "key": "auth_token"}
    for template in (JOB["spec"]["submitterPodTemplate"], *(g["template"] for g in groups)):
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "a"}} | template
        validate(pod, "1.33", strict=True)
        (container,) = template["spec"]["containers"]
        assert {"name": "RAY_AUTH_TOKEN", "valueFrom": {"secretKeyRef": token}} in container["env"]
    with pytest.raises(ValidationError):
        validate(pod | {"spec": {"containers": [{"name": "a", "imag": "b"}]}}, "1.33", strict=True)


@pytest.mark.slow
def test_rays_autoscaler_reads_the_ray_job_as_groups_that_start_at_zero():
    from ray.autoscaler._private.kuberay.autoscaling_config import (
        _derive_autoscaling_config_from_ray_cr,
    )

    cluster = JOB["spec"]["rayClusterSpec"]
    assert cluster["enableInTreeAutoscaling"]
    resource = {"metadata": {"name": "a", "namespace": "b"}, "spec": cluster}
    kinds = _derive_autoscaling_config_from_ray_cr(resource)["available_node_types"]
    for group, gpus in (("cpu", 0), ("gpu", 1)):
        assert (kinds[group]["min_workers"], kinds[group]["resources"].get("GPU", 0)) == (0, gpus)
