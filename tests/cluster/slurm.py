"""A real SLURM of a login node and two compute nodes, each in a network namespace."""

import os
import re
import subprocess

from tests.cluster.network import until
from tests.helpers import ROOT, tool

CONFIGURATION = """
ClusterName=test
SlurmctldHost=login
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
# It follows only parents and children, so no cgroup clears up after the script.
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
MailProg=/bin/true
NodeName=node[1-2] CPUs=1
PartitionName=all Nodes=ALL Default=YES
"""
# Gives the host its name, and every host the same list of names.
AS_HOST = 'hostname "$0" && mount --bind "$1" /etc/hosts && shift && exec "$@"'


class Slurm:
    def __init__(self, network, env):
        """Jobs get the variables in `env`. All calls of the compute nodes are traced."""
        self.folder = folder = network.scratch / "slurm"
        folder.mkdir()
        self.login, *self.nodes = hosts = [network.add(n) for n in ("login", "node1", "node2")]
        names = "".join(f"{host.address} {host.name}\n" for host in hosts)
        (folder / "hosts").write_text(f"127.0.0.1 localhost\n::1 localhost\n{names}")
        (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder))
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # v2 needs systemd.
        (folder / "munge.key").write_bytes(os.urandom(128))
        self._env = env | {"SLURM_CONF": str(folder / "slurm.conf"), "RAY_AUTH_TOKEN": ""}
        files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        flags = [f"--{flag}={folder}/munge.{suffix}" for flag, suffix in files.items()]
        self._start(self.login, tool("munged"), "--foreground", "--force", *flags)
        until((folder / "munge.socket").exists, "munge")
        self._start(self.login, tool("slurmctld"), "-D")
        for node in self.nodes:
            trace = ["-f", "--seccomp-bpf", "-qq", "-e", "trace=connect,sendto,sendmsg,sendmmsg"]
            trace += ["-e", "signal=none", "-s", 0, "-o", folder / f"{node.name}.trace"]
            self._start(node, tool("strace"), *trace, tool("slurmd"), "-D", "-N", node.name)
        until(lambda: self.run("sinfo", "-h", "-t", "idle", "-o", "%D") == "2", "SLURM's nodes")
        self._daemons = set(self._pids())

    def _start(self, host, *command, **streams):
        named = ["unshare", "--uts", "sh", "-c", AS_HOST, host.name, self.folder / "hosts"]
        return host.start(*command, env=self._env, through=named, **streams)

    def _pids(self):
        return [pid for node in self.nodes for pid in node.pids()]

    def run(self, *command):
        """What a command prints on the login node, in the project's root."""
        process = self._start(self.login, "env", "-C", ROOT, *command, stdout=subprocess.PIPE)
        said = process.communicate(timeout=60)[0]
        assert process.returncode == 0, self.login.log.read_text()
        return said.strip()

    def submit(self, *arguments, flags=()):
        flags = ["--parsable", "--nodes=2", f"--output={self.folder}/%j.out", *flags]
        return self.run("sbatch", *flags, "infra/slurm.sh", *arguments)

    def output(self, job):
        return (self.folder / f"{job}.out").read_text()

    def field(self, job, name):
        return re.search(rf"\b{name}=(\S+)", self.run("scontrol", "show", "job", job))[1]

    def await_end(self, job, seconds=180):
        """The job's last state, once it has ended and left no process behind."""
        going = ("PENDING", "RUNNING", "COMPLETING")
        until(lambda: self.field(job, "JobState") not in going, f"job {job} to end", seconds)
        until(lambda: set(self._pids()) <= self._daemons, "the job's processes to end", 10)
        return self.field(job, "JobState")

    def addresses_called(self):
        traces = "".join(path.read_text() for path in self.folder.glob("*.trace"))
        found = re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', traces)
        return {address.removeprefix("::ffff:") for address in found}

    def close(self):
        for host in (*self.nodes, self.login):
            host.kill()
