"""Hosts in network namespaces of their own, on a bridge with no route out."""

import os
import secrets
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from tests.helpers import ROOT

BIN = Path(sys.executable).parent


def ip(*arguments):
    return subprocess.check_output(["ip", *arguments], text=True)


def until(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.1)
    return found


class Network:
    def __init__(self, scratch, private):
        """Hosts other than the head see an empty folder in place of `private`."""
        self.scratch, self.private, self.hosts = scratch, private, []
        self.prefix = f"hl{os.getpid()}"
        self.environment = os.environ | {
            "PATH": f"{BIN}:{os.environ['PATH']}",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_health_check_period_ms": "1000",  # So that a dead node is noticed within seconds.
            "no_proxy": "*",
            "PYTHONPATH": str(scratch / "site"),  # Where a test may install a package.
        }
        ip("netns", "add", self.prefix)
        ip("-n", self.prefix, "link", "add", "bridge0", "up", "type", "bridge")

    def add(self, name):
        host = Host(self, name, f"10.77.0.{len(self.hosts) + 1}")
        self.hosts.append(host)
        ip("netns", "add", host.namespace)
        port = f"port{len(self.hosts)}"
        ip(
            "-n",
            self.prefix,
            "link",
            "add",
            port,
            "type",
            "veth",
            "peer",
            "eth0",
            "netns",
            host.namespace,
        )
        ip("-n", self.prefix, "link", "set", port, "master", "bridge0", "up")
        ip("-n", host.namespace, "address", "add", f"{host.address}/24", "dev", "eth0")
        for link in ("lo", "eth0"):
            ip("-n", host.namespace, "link", "set", link, "up")
        return host

    def close(self):
        for host in self.hosts:
            host.kill()
            ip("netns", "delete", host.namespace)
        ip("netns", "delete", self.prefix)


class Host:
    def __init__(self, network, name, address):
        self.network, self.name, self.address = network, name, address
        self.namespace, self.started = f"{network.prefix}-{name}", []
        self.log = network.scratch / f"{name}.log"
        (network.scratch / name).mkdir()

    def start(self, *command, env=None, through=(ROOT / "infra/entrypoint.sh",), **streams):
        """Each host has its own Ray folder. Commands run through the image's entrypoint."""
        mounts = [f"mkdir -p /tmp/ray && mount --bind {self.network.scratch / self.name} /tmp/ray"]
        mounts += [f"mount -t tmpfs none {self.network.private}"] * (self.name != "head")
        line = [
            "ip",
            "netns",
            "exec",
            self.namespace,
            "sh",
            "-c",
            f'{" && ".join(mounts)} && exec "$@"',
            "sh",
        ]
        with self.log.open("a") as log:
            process = subprocess.Popen(
                [*line, *through, *map(str, command)],
                env=self.network.environment
                | {"TMPDIR": "/tmp/ray", "RAY_TMPDIR": "/tmp"}
                | (env or {}),
                cwd="/",
                text=True,
                **{"stdout": log, "stderr": log} | streams,
            )
        self.started.append(process)
        return process

    def run(self, *command, env=None):
        process = self.start(*command, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        out, err = process.communicate(timeout=300)
        return subprocess.CompletedProcess(command, process.returncode, out, err)

    def pids(self, containing=""):
        found = []
        for pid in map(int, ip("netns", "pids", self.namespace).split()):
            with suppress(OSError):
                found += [pid] * (containing in Path(f"/proc/{pid}/cmdline").read_text())
        return found

    def kill(self, containing=""):
        for pid in self.pids(containing):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
