"""One run over four hosts, which are network namespaces of this machine. It needs root, iproute2 and MPICH.

The hosts talk by TCP over a bridge that leads nowhere else. Each has its own name, shared memory, cache of
compiled code and copy of the case. Beside the installation, they share only the run folder.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from rows import COUPLED, NONE, quadrilaterals
from speed import MPIRUN

from qgfem import load_case, open_run

HUB = f"qgfem{os.getpid()}"
HOSTS = [f"{HUB}-{k}" for k in range(4)]
PATIENCE = 900  # seconds for one run
# In place of ssh, which MPICH calls as: ssh -x HOST COMMAND
LOGIN = """#!/bin/sh
host=$2; shift 2
exec ip netns exec "$host" unshare --uts --ipc --mount sh -ec "hostname $host
mount -t tmpfs none /dev/shm; mount --bind {folder}/$host {folder}/local; exec $*"
"""


def ip(*words):
    return subprocess.run(["ip", *words], check=True, stdout=subprocess.PIPE, text=True).stdout


@contextlib.contextmanager
def network():
    with contextlib.ExitStack() as stack:
        for k, name in enumerate([HUB, *HOSTS]):
            ip("netns", "add", name)
            stack.callback(ip, "netns", "delete", name)
            stack.callback(kill_all, name)
            if name == HUB:
                ip("-n", HUB, "link", "add", "name", "eth0", "type", "bridge")
            else:
                ip("-n", HUB, "link", "add", "name", f"to{k}", "type", "veth", "peer", "eth0", "netns", name)
                ip("-n", HUB, "link", "set", f"to{k}", "master", "eth0", "up")
            ip("-n", name, "address", "add", f"10.77.0.{k + 1}/24", "dev", "eth0")
            for device in ("lo", "eth0"):
                ip("-n", name, "link", "set", device, "up")
        yield


def kill_all(host, command=b""):
    """The processes of that namespace whose command line starts so."""
    for pid in ip("netns", "pids", host).split():
        with contextlib.suppress(OSError):
            if Path(f"/proc/{pid}/cmdline").read_bytes().startswith(command):
                os.kill(int(pid), signal.SIGKILL)


def sent(host):
    return int(ip("netns", "exec", host, "cat", "/sys/class/net/eth0/statistics/tx_bytes"))


def launch(folder, out, *options, across=True):
    local = folder / "local"
    words = [MPIRUN, "-n", 4]
    if across:
        words = ["ip", "netns", "exec", HUB, *words, "-hosts", ",".join(HOSTS), "-localhost", "10.77.0.1"]
        words += ["-launcher", "ssh", "-launcher-exec", folder / "login"]
        for setting in (
            "MPIR_CVAR_CH4_NETMOD=ofi",
            "FI_PROVIDER=tcp",
            f"XDG_CACHE_HOME={local}",
            f"TMPDIR={local}",
        ):
            words += ["-genv", *setting.split("=")]
    words += [sys.executable, "-m", "qgfem.run", local / "case.toml", "--ranks", 4, "--out", out, *options]
    return subprocess.Popen(map(str, words), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def finish(process, status=0):
    said = process.communicate(timeout=PATIENCE)[0]
    assert process.returncode == status, said
    return said


def difference(a, b):
    """The largest in any stored field or mean, relative to that field."""
    a, b = open_run(a), open_run(b)
    assert a.summary["ranks_used"] == b.summary["ranks_used"] == 4 and a.fields.time.equals(b.fields.time)
    pairs = [(x[name], y[name]) for x, y in ((a.fields, b.fields), (a.mean, b.mean)) for name in ("q", "psi")]
    return max(float(np.abs(x - y).max() / np.abs(y).max()) for x, y in pairs)


def kill_in_a_checkpoint(process, out):
    """Once there is an earlier one, and some output since."""
    deadline = time.monotonic() + PATIENCE
    while not (len(list(out.glob("paraview/fields_*"))) > 2 and list(out.glob(".qgfem-tmp-*.npz"))):
        assert process.poll() is None and time.monotonic() < deadline, "the run ended before it was killed"
        time.sleep(0.001)
    kill_all(HOSTS[2], os.fsencode(sys.executable))
    process.communicate(timeout=PATIENCE)
    assert process.returncode and list(out.glob(".qgfem-tmp-*.npz")), (
        "the kill missed the checkpoint: try again"
    )


def check(name, changes, folder):
    steps = {"time.dt": 1e-5, "time.end": 8e-5, "time.average_from": 0, "initial.noise": 1e-3}
    steps |= {"output.fields_every": 1e-5, "output.checkpoint_every": 2e-5}
    (folder / "local/case.toml").write_text(load_case("case1", NONE | COUPLED | steps | changes).to_toml())
    for host in HOSTS:
        shutil.copytree(folder / "local", folder / host, dirs_exist_ok=True)
    one, four, killed = (folder / f"{name}-{kind}" for kind in ("one", "four", "killed"))
    before = [sent(host) for host in HOSTS]
    finish(launch(folder, one, across=False))
    finish(launch(folder, four))
    least = min(sent(host) - count for host, count in zip(HOSTS, before, strict=True))
    assert least > 1e5 and all(any((folder / host / "qgfem/lib").iterdir()) for host in HOSTS)
    kill_in_a_checkpoint(launch(folder, killed), killed)
    records = open_run(killed).fields.load().sizes["time"]
    finish(launch(folder, killed, "--resume"))
    across, resumed = difference(four, one), difference(killed, four)
    print(f"| {name} | {least / 1e6:.1f} | {across:.1e} | {records} | {resumed:.1e} |", flush=True)
    assert across < 1e-11 and resumed == 0


def main():
    with tempfile.TemporaryDirectory() as scratch, network():
        (folder := Path(scratch)).joinpath("local").mkdir()
        (folder / "login").write_text(LOGIN.format(folder=folder))
        (folder / "login").chmod(0o755)
        print("| case | MB a host sent | four hosts less one | times kept at the kill | resumed less whole |")
        print("|---" * 5 + "|")
        check("fv", {"domain.nx": 128}, folder)
        check("se4", quadrilaterals(folder / "local/basin.msh", 25) | {"space.discretization": "se4"}, folder)
        said = finish(launch(folder, folder / "local/run"), status=1)
        assert said.count("a file system that all hosts share") == 1, said
        print(f"\nWith a run folder that is not shared:\n{said}")


if __name__ == "__main__":
    main()
