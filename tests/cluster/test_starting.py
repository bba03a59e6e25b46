"""Clusters that start with no worker, and machines that start slowly."""

import json
from contextlib import contextmanager

import pytest
import yaml

import hyperlens
from tests.cluster.network import until
from tests.helpers import market, study_of

pytestmark = pytest.mark.cluster
HEAD = "fffffffffffffffffffffffffffffffffffffffffffffffffff00000"  # As Ray's fake provider has it.
# Holds up the raylet and the agents that it waits for, as a cold disk does.
SLOW_START = """
import os, sys, time
if any(word.endswith(("dashboard/agent.py", "agent/main.py")) for word in sys.orig_argv):
    time.sleep(17)
elif "run" in sys.orig_argv:
    from ray._private import services
    slow = os.path.join(os.path.dirname(__file__), "raylet")
    with open(slow, "w") as script:
        script.write(f'#!/bin/sh\\nsleep 32\\nexec {services.RAYLET_EXECUTABLE} "$@"')
    os.chmod(slow, 0o755)
    services.RAYLET_EXECUTABLE = slow
"""
SLOW_BOOT = """
import os, sys, time
if any(word.endswith("monitor.py") and "autoscaler" in word for word in sys.orig_argv):
    from ray.autoscaler._private.fake_multi_node.node_provider import FakeMultiNodeProvider as Cloud
    create = Cloud.create_node_with_resources_and_labels
    Cloud.create_node_with_resources_and_labels = lambda *a: time.sleep(12) or create(*a)
    # Version 2 wants this provider's file of defaults, which Ray's wheel leaves out.
    from ray.autoscaler._private.providers import _DEFAULT_CONFIGS as defaults
    defaults["fake_multinode"] = lambda: os.path.join(os.path.dirname(__file__), "cluster.yaml")
"""
# No node has the CPUs of the first demand. That of the second takes longer than the patience.
AWAIT_GPUS = """
from hyperlens import InputError
from hyperlens.engine import cluster, nodes
from hyperlens.spec.document import Document
nodes._SECONDS_TO_REACT = 6
with cluster.ray_session(address="auto"):
    for cpus in (2, 1):
        wanted = nodes.TrialResources(cpus, 1)
        try:
            nodes.await_workers(nodes.Demands(wanted, wanted, True), Document({}), needs_gpu=True)
            print("a GPU has come")
        except InputError as error:
            print(error)
"""
BOOSTED = {"m": {"family": "xgboost", "grid": {"trees": 3}}}


def write_study(folder, models, **keys):
    folder.mkdir(exist_ok=True)
    market().write_parquet(folder / "panel.parquet")
    study = study_of(models, {"path": "panel.parquet"}) | keys
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    return folder / "study.yaml"


@contextmanager
def growing_cluster(host, files, kinds, **env):
    """A head without CPUs, whose autoscaler may add one node of each kind."""
    kinds = {"ray.head.default": {"CPU": 0}, **kinds}
    config = {
        "cluster_name": "growing",
        "provider": {"type": "fake_multinode", "use_node_id_as_ip": True}
        | {"disable_node_updaters": True, "disable_launch_config_check": True},
        "available_node_types": {
            name: {
                "resources": resources | {"object_store_memory": 200_000_000},
                "node_config": {},
                "max_workers": resources["CPU"],
            }
            for name, resources in kinds.items()
        },
        "head_node_type": "ray.head.default",
        "max_workers": 2,
        "idle_timeout_minutes": 10,
        "auth": {},
        "file_mounts": {},
        "cluster_synced_files": [],
    }
    for commands in ("initialization", "setup", "head_setup", "worker_setup", "worker_start_ray"):
        config[f"{commands}_commands"] = []
    (files / "cluster.yaml").write_text(json.dumps(config))
    host.start(
        *("ray", "start", "--block", "--head", "--num-cpus", 0, "--include-dashboard=false"),
        *("--object-store-memory", 200_000_000, "--autoscaling-config", files / "cluster.yaml"),
        env={"RAY_FAKE_CLUSTER": "1", "AUTOSCALER_UPDATE_INTERVAL_S": "1", **env}
        | {"RAY_CLOUD_INSTANCE_ID": HEAD, "RAY_OVERRIDE_NODE_ID_FOR_TESTING": HEAD},
    )
    try:
        # Until then, `auto` finds the address that an earlier test's head left behind.
        until(lambda: "block forever" in host.log.read_text(), "the head")
        yield
    finally:
        host.kill()


def test_rays_autoscaler_adds_cpu_and_gpu_nodes_to_a_cluster_that_has_none(network):
    host, files = network.add("growing"), network.scratch / "growing-files"
    study = write_study(files, BOOSTED)
    with growing_cluster(host, files, {"cpu": {"CPU": 1}, "gpu": {"CPU": 1, "GPU": 1}}):
        done = host.run("hyperlens", "run", study, "--out", files / "out", "--address", "auto")
        assert done.returncode == 0, done.stderr + host.log.read_text()
        assert "no worker yet" in done.stderr
        assert hyperlens.load(files / "out").table("configs")["status"].to_list() == ["ok"]
        until(lambda: len(host.pids("raylet/raylet")) == 3, "the GPU node that auto asked for", 30)


@pytest.mark.parametrize("version_2", [0, 1])
def test_a_gpu_is_waited_for_only_while_one_is_being_added(network, version_2):
    host, files = network.add(f"gpus{version_2}"), network.scratch / f"gpus{version_2}-files"
    files.mkdir()
    (files / "sitecustomize.py").write_text(SLOW_BOOT)
    env = {"PYTHONPATH": str(files), "RAY_enable_autoscaler_v2": str(version_2)}
    with growing_cluster(host, files, {"gpu": {"CPU": 1, "GPU": 1}}, **env):
        done = host.run("python", "-c", AWAIT_GPUS)
        assert done.stdout.splitlines()[-2:] == [
            "study  resources.device: cuda was asked for, but the cluster has no GPU, and no "
            "autoscaler has added one. Use auto or cpu.",
            "a GPU has come",
        ], done.stderr


def test_own_ray_outwaits_a_start_of_over_thirty_seconds(network):
    host, files = network.add("cold"), network.scratch / "cold-files"
    study = write_study(files, None)
    (files / "sitecustomize.py").write_text(SLOW_START)
    done = host.run(
        "hyperlens", "run", study, "--out", files / "out", env={"PYTHONPATH": str(files)}
    )
    assert (done.returncode, (files / "raylet").exists()) == (0, True), done.stderr
    assert hyperlens.load(files / "out").table("configs")["status"].to_list() == ["ok"]
