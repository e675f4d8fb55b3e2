#!/usr/bin/env python3
"""A controller's side of the UDP stream. Start loamd with --set 'output.udp=["127.0.0.1:7410"]'."""

import math
import socket
import struct
import sys

# Magic, version, state, unconstrained directions, seq, t_ns, position, quaternion, velocity.
HEAD = struct.Struct("<4sHBBQq3d4d3d")
STATES = ("initializing", "tracking", "degraded", "lost")


def command(datagram: bytes) -> str:
    magic, version, state, _, seq, _, x, y, _, _, _, _, _, *velocity = HEAD.unpack_from(datagram)
    if (magic, version) != (b"LOAM", 1):
        return "stop: not a loamd pose"
    if STATES[state] != "tracking":
        return f"stop: {STATES[state]}"
    return f"pose {seq}: at {x:.2f}, {y:.2f} m, {math.hypot(*velocity):.2f} m/s"


def main() -> None:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as poses:
        poses.bind(("127.0.0.1", int(sys.argv[1]) if len(sys.argv) > 1 else 7410))
        # A silent daemon must stop the vehicle too.
        poses.settimeout(0.1)
        while True:
            try:
                print(command(poses.recv(1024)), flush=True)
            except (TimeoutError, struct.error):
                print("stop: no pose", flush=True)


if __name__ == "__main__":
    main()
