"""Run in a fresh network namespace: links it to a second one, and prints what crosses the link.

unshare --map-root-user --net python -m tests.session.two_machines [ARGUMENTS OF SERVE]
"""

import json
import os
import subprocess
import sys

import psutil

from tests.session.processes import Process, serve
from tests.session.support import until

# Another program on the other machine, with liblsl's stock settings.
FAR = """
import sys, numpy, pylsl, threading, time
print("alone", file=sys.stderr, flush=True)
input()
info = pylsl.StreamInfo("far", "EEG", 2, 250, "float32", "far")
info.set_channel_labels(["Fp1", "Fp2"])
outlet = pylsl.StreamOutlet(info)
def send():
    while not time.sleep(0.1):
        outlet.push_chunk(numpy.random.normal(0, 10, (25, 2)))
threading.Thread(target=send, daemon=True).start()
print("ready", file=sys.stderr, flush=True)
print(len(pylsl.resolve_byprop("type", "Stress", timeout=float(input()))), flush=True)
input()
"""


def bring_up(link, address, *prefix):
    steps = (
        "link set lo up",
        f"address add {address} dev {link}",
        f"link set {link} addrgenmode none",  # With an IPv6 address, the kernel sends packets of its own.
        f"link set {link} up",
        f"route add default dev {link}",
    )
    for step in steps:
        subprocess.run([*prefix, "ip", *step.split()], check=True)


def main(arguments):
    assert not any(link.isup for link in psutil.net_if_stats().values()), "this is no fresh namespace"
    stock = {name: value for name, value in os.environ.items() if name != "LSLAPICFG"}
    with Process("unshare", "--net", sys.executable, "-c", FAR, env=stock) as far:
        far.expect("alone")
        subprocess.run(f"ip link add near type veth peer name far netns {far.child.pid}".split(), check=True)
        bring_up("near", "10.9.9.1/24")
        bring_up("far", "10.9.9.2/24", "nsenter", "--net", "--target", str(far.child.pid))
        print(file=far.child.stdin, flush=True)
        far.expect("ready")
        with serve("sim", "lsl:far", *arguments) as service:
            service.expect("simulator 1: connected")
            until(lambda: "far: connected" in service.stderr or "error" in service.stderr)
            found = "far: connected" in service.stderr
            print(60 if found else 3, file=far.child.stdin, flush=True)
            seen = int(until(lambda: far.stdout)) > 0
            packets = psutil.net_io_counters(pernic=True)["near"].packets_sent
    print(json.dumps({"we_find_theirs": found, "they_find_ours": seen, "we_send": packets > 0}))


if __name__ == "__main__":
    main(sys.argv[1:])
