# SPDX-License-Identifier: GPL-2.0-only
"""Stands in for QEMU. $KVM and $TCG say what a guest does with each accelerator."""
import marshal
import os
import re
import socket
import sys
import time

arguments = " ".join(sys.argv)
accel = re.search(r"-accel (\w+)", arguments)[1]
behaviour = os.environ.get(accel.upper(), "boots")
with open(os.environ["STARTS"], "a") as starts:
    print(accel, file=starts)
if behaviour == "is refused":
    sys.exit("qemu: failed to initialize kvm: No such file or directory")

agent = socket.socket(socket.AF_UNIX)
agent.connect(re.search(r"id=agent,path=(\S+)", arguments)[1])
with open(re.search(r"-serial file:(\S+)", arguments)[1], "w") as console:
    console.writelines(f"console line {number}\n" for number in range(100))
if behaviour == "panics":
    sys.exit(0)
if behaviour == "stops":
    print("KVM internal error. Suberror: 1", file=sys.stderr, flush=True)
if behaviour == "boots":
    ready = marshal.dumps((0, None, None))
    agent.sendall(len(ready).to_bytes(4, "big") + ready)
time.sleep(60)
