"""A real Slurm cluster of one node, on loopback, with its own key, ports and folders."""

import getpass
import os
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from tests.running import DEADLINE, eventually, free_port

CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}({address})
SlurmctldPort={port}
SlurmdPort={node_port}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName={host} NodeAddr={address} CPUs={cpus}
PartitionName=all Nodes=ALL Default=YES MaxTime=4
"""


@contextmanager
def _daemon(*command, environment):
    process = subprocess.Popen(["timeout", str(3 * DEADLINE), *command], env=environment)
    try:
        yield
    finally:
        process.terminate()
        process.wait(DEADLINE)


@contextmanager
def cluster(cpus):
    """Yield the variables that lead Slurm's commands to a node that claims `cpus` processors."""
    address = socket.gethostbyname(socket.gethostname())
    if not address.startswith("127."):
        pytest.skip("Slurm listens on the host name's address, which is not loopback")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # short, to hold a Unix socket
        folder.chmod(0o755)
        (key := folder / "key").touch(0o600)
        key.write_bytes(os.urandom(128))
        host, port, user = socket.gethostname().partition(".")[0], free_port(), getpass.getuser()
        (file := folder / "slurm.conf").write_text(
            CONFIGURATION.format(
                host=host, address=address, port=port, node_port=port + 1, user=user, folder=folder, cpus=cpus
            )
        )
        variables = {"SLURM_CONF": str(file)}
        environment = os.environ | variables | {"PATH": f"{os.environ['PATH']}:/usr/sbin"}

        def start(*command):
            stack.enter_context(_daemon(*command, environment=environment))

        def node_state():
            return subprocess.run(["sinfo", "-ho%T"], env=environment, capture_output=True).stdout.strip()

        files = [f"--{name}-file={folder / name}" for name in ("key", "pid", "seed")]
        start("munged", "--foreground", f"--socket={folder / 'munge'}", *files)
        eventually((folder / "munge").exists)
        start("slurmctld", "-D")
        eventually(node_state)
        start("slurmd", "-D")
        eventually(lambda: node_state() == b"idle")
        yield variables
