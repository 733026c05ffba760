"""Two hosts on this machine, each with its own name, network and mounts, joined by a wire."""

import os
import shutil
import signal
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from support import call, start

ADDRESSES = {"near": "10.99.0.1", "far": "10.99.0.2"}


class Hosts:
    """Each host lasts as long as its keeper, a process that only waits."""

    def __init__(self, folder):
        self.folder, self.keepers = folder, {}

    def on(self, host, *command):
        return ["nsenter", "-t", self.keepers[host].pid, "-n", "-u", "-i", "-m", *command]

    def run(self, host, script):
        result = call(self.on(host, "sh", "-ec", script))
        assert result.returncode == 0, result.stderr

    def mpiexec(self, *command):
        """Rank 0 is on the near host, and rank 1 on the far one."""
        wire = ["env", "UCX_TLS=tcp,self", "UCX_NET_DEVICES=wire"]  # and no shared memory
        launcher = ["-launcher", "rsh", "-launcher-exec", self.folder / "rsh", "-wdir", "/"]
        mpiexec = [Path(sys.executable).with_name("mpiexec"), *launcher, "-hosts", "near,far"]
        return self.on("near", *wire, *mpiexec, "-n", 2, *command)

    def processes(self, host):
        """All but the keeper."""
        keeper, found = self.keepers[host].pid, []
        for process in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if (process / "ns/net").readlink() == Path(f"/proc/{keeper}/ns/net").readlink():
                    found.append(int(process.name))
        return [pid for pid in found if pid != keeper]

    def rank_on(self, host):
        commands = {pid: Path(f"/proc/{pid}/cmdline").read_bytes() for pid in self.processes(host)}
        return next(
            pid for pid, text in commands.items() if text.startswith(sys.executable.encode())
        )

    def kill_jobs(self):
        for pid in (pid for host in self.keepers for pid in self.processes(host)):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)


@contextmanager
def two_hosts(folder):
    hosts, unshare = Hosts(folder), ["unshare", "--net", "--uts", "--ipc", "--mount"]
    if not (shutil.which("ip") and shutil.which("unshare")) or call([*unshare, "true"]).returncode:
        pytest.skip("two hosts need iproute2, and the right to make network namespaces")
    names = "".join(f"{address} {host}\n" for host, address in ADDRESSES.items())
    (folder / "hosts").write_text(f"127.0.0.1 localhost\n{names}")
    (folder / "nsswitch.conf").write_text("hosts: files\n")
    try:
        for host in ADDRESSES:
            hosts.keepers[host] = start([*unshare, "sh", "-c", "echo; exec sleep infinity"])
            hosts.keepers[host].stdout.readline()
        hosts.run(
            "near",
            f"ip link add name wire type veth peer name wire netns {hosts.keepers['far'].pid}",
        )
        for host, address in ADDRESSES.items():
            hosts.run(
                host,
                f"""hostname {host}; mount -t tmpfs none /dev/shm; mount -t sysfs none /sys
                for file in hosts nsswitch.conf; do mount --bind {folder}/$file /etc/$file; done
                ip address add {address}/24 dev wire; ip link set lo up; ip link set wire up""",
            )
        (folder / "rsh").write_text(
            f'#!/bin/sh\nshift\nexec {" ".join(map(str, hosts.on("far")))} sh -c "$*"\n'
        )
        (folder / "rsh").chmod(0o755)
        time.sleep(1.5)  # until the wire counts as running
        yield hosts
    finally:
        hosts.kill_jobs()
        for keeper in hosts.keepers.values():
            keeper.kill()
            keeper.communicate()
