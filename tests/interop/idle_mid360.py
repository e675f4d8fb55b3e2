"""An idle Mid-360 beside `loamd run` and `loamd scan`. It must be run in a network namespace of its own."""

import binascii
import fcntl
import socket
import struct
import subprocess
import sys
import time
import zlib

SIOCSIFFLAGS, UP = 0x8914, 1


def answer(request, data):
    header = b"\xaa\0" + struct.pack("<H", 24 + len(data)) + request[4:10] + b"\1\1" + bytes(6)
    return header + struct.pack("<HI", binascii.crc_hqx(header, 0xFFFF), zlib.crc32(data)) + data


def serve(*arguments):
    """Prints what loamd does, and returns the keys that it has set."""
    keys = {}
    with subprocess.Popen([sys.argv[1], *arguments], stderr=subprocess.DEVNULL) as loamd:
        end = time.monotonic() + 2.5
        while time.monotonic() < end:
            time.sleep(0.01)
            for port in (discovery, commands):
                try:
                    request, host = port.recvfrom(999)
                except BlockingIOError:
                    continue
                if request[8:10] == b"\0\0":
                    keys[0] = 0
                    identity = b"\0\x09" + bytes(16) + bytes([127, 0, 0, 9]) + struct.pack("<H", 56100)
                    commands.sendto(answer(request, identity), host)
                rest = request[28:]
                while rest:
                    key, length = struct.unpack_from("<HH", rest)
                    keys[key] = rest[4] if length == 1 else struct.unpack_from("<H", rest, 8)[0]
                    rest = rest[4 + length :]
        loamd.terminate()
    return keys


assert [name for _, name in socket.if_nameindex()] == ["lo"] or len(open("/proc/net/route").readlines()) <= 1
discovery, commands = (socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) for _ in range(2))
fcntl.ioctl(discovery, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", UP))
discovery.bind(("255.255.255.255", 56000))
commands.bind(("127.0.0.9", 56100))
print(list(serve("run")), "---", flush=True)
serve("scan", "--interface", "lo", "--seconds", "1")
print("---", sorted([key, value] for key, value in serve("run", "--set", "lidar.interface=lo").items() if key))
