"""The island methods with two ranks on separate hosts: network namespaces made here, joined by a virtual wire.

Needs root and iproute2. All traffic stays inside the namespaces, which are removed afterwards.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks.common import LORENZ96, NO_QUANTILES, header, row, run, summary

ADDRESSES = ("10.213.0.1", "10.213.0.2")
PREFIX = f"tamis-{os.getpid()}-"
# Stands in for ssh. A host name of its own keeps MPI from using shared memory between the two.
ENTER = f"""#!/bin/sh
while [ "${{1#-}}" != "$1" ]; do shift; done
host=$1; shift
exec ip netns exec {PREFIX}$host unshare --uts --ipc sh -c "hostname $host; $*"
"""


def ip(*words: str) -> str:
    return subprocess.check_output(["ip", *words], text=True)


@contextmanager
def two_hosts() -> Iterator[None]:
    first, second = (PREFIX + address for address in ADDRESSES)
    with ExitStack() as undo:
        for space in (first, second):
            ip("netns", "add", space)
            undo.callback(ip, "netns", "delete", space)
        ip("-n", first, "link", "add", "wire", "type", "veth", "peer", "name", "wire", "netns", second)
        for address in ADDRESSES:
            ip("-n", PREFIX + address, "address", "add", f"{address}/30", "dev", "wire")
            for device in ("lo", "wire"):
                ip("-n", PREFIX + address, "link", "set", device, "up")
        yield


def bytes_on_the_wire() -> int:
    counts = json.loads(ip("-n", PREFIX + ADDRESSES[0], "-json", "-stats", "link", "show", "wire"))[0]["stats64"]
    return counts["rx"]["bytes"] + counts["tx"]["bytes"]


def main() -> None:
    header("Lorenz-96, 65,536 particles, 100 rows", "One host, s", "Two hosts, s", "MB on the wire", "Same bits")
    with two_hosts(), tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "enter").write_text(ENTER)
        (folder / "enter").chmod(0o700)
        (folder / "hosts").write_text("".join(f"{address}:1\n" for address in ADDRESSES))
        settings = {
            "TAMIS_HOSTFILE": str(folder / "hosts"),
            "TAMIS_LAUNCHER_ARGS": f"-launcher ssh -launcher-exec {folder / 'enter'} -iface wire",
            "TAMIS_LAUNCHER_ADDRESS": ADDRESSES[0],
            "TAMIS_SCRATCH_DIR": name,
            "UCX_TLS": "tcp,self",
            "UCX_NET_DEVICES": "wire",
        }
        for method in ("global", "hierarchical", "alps"):
            spec = {
                "preset": "lorenz96",
                "data": {"simulate": LORENZ96["data"]["simulate"] | {"steps": 100}},
                "ranks": 2,
            }
            spec |= NO_QUANTILES | {
                "filter": {"method": method, "islands": [4, 4], "particles": 65_536, "resample_below": 1}
            }
            (folder / "spec.json").write_text(json.dumps(spec))
            command = [str(Path(sys.executable).with_name("tamis")), "run", str(folder / "spec.json"), "--json"]
            here, before = run(spec, 2), bytes_on_the_wire()
            inside = ["ip", "netns", "exec", PREFIX + ADDRESSES[0], *command]
            apart = json.loads(subprocess.check_output(inside, env=os.environ | settings, timeout=300))
            is_same = apart["estimates"] == here.to_dict()["estimates"]
            sent = (bytes_on_the_wire() - before) / 1e6
            row(method, summary(here)["elapsed_s"], apart["summary"]["elapsed_s"], sent, "yes" if is_same else "NO")


if __name__ == "__main__":
    main()
