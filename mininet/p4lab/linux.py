"""The system calls that Python's own library lacks."""

import ctypes
import os
import platform
import signal
import socket
import struct
from pathlib import Path

CLONE_NEWNS, CLONE_NEWPID, CLONE_NEWNET = 0x00020000, 0x20000000, 0x40000000
MS_REC, MS_SLAVE = 0x4000, 0x80000
PR_SET_PDEATHSIG = 1
SYS_PIDFD_GETFD = 438  # on every architecture
SYS_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}
SHORT_SLICE_NS = 300_000
SO_SNDBUFFORCE = 32
AUTOGROUP = Path("/proc/self/autogroup")

libc = ctypes.CDLL(None, use_errno=True)


def checked(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def unshare() -> None:
    """Gives this process a network and mounts of its own, and makes its next child the first of a new process tree."""
    checked(libc.unshare(CLONE_NEWNS | CLONE_NEWPID | CLONE_NEWNET))
    checked(libc.mount(None, b"/", None, ctypes.c_ulong(MS_REC | MS_SLAVE), None))


def mount_proc() -> None:
    checked(libc.mount(b"proc", b"/proc", b"proc", ctypes.c_ulong(0), None))


def die_with_parent() -> None:
    checked(libc.prctl(PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL)))


def hasten(nice: int) -> None:
    """Raises the priority of this process, which leads a session, by a negative nice value."""
    if os.sched_getscheduler(0) in (os.SCHED_RR, os.SCHED_FIFO):
        os.sched_setparam(0, os.sched_param(os.sched_getparam(0).sched_priority - nice))
        return
    # Where Linux shares the processor by session, only the session's own value counts.
    os.nice(nice)
    if AUTOGROUP.exists():
        AUTOGROUP.write_text(str(os.nice(0)))
    # With a short time slice, Linux 6.12 and later run a woken process at once.
    call = SYS_SCHED_SETATTR.get(platform.machine())
    if call:
        # struct sched_attr: size, policy, flags, nice, priority, runtime, deadline, period
        attributes = struct.pack("IIQiIQQQ", 48, os.SCHED_OTHER, 0, os.nice(0), 0, SHORT_SLICE_NS, 0, 0)
        libc.syscall(call, 0, attributes, 0)


def enter_network(namespace: str) -> None:
    with open(namespace, "rb") as file:
        checked(libc.setns(file.fileno(), CLONE_NEWNET))


def widen_packet_sockets(pid: int, size: int) -> None:
    """Gives each packet socket of a child process a send buffer of at least size bytes."""
    inodes = {line.split()[-1] for line in Path("/proc/net/packet").read_text().splitlines()[1:]}
    process = os.pidfd_open(pid)
    try:
        for descriptor in Path(f"/proc/{pid}/fd").iterdir():
            try:
                target = os.readlink(descriptor)
            except FileNotFoundError:
                continue
            if target.startswith("socket:[") and target[len("socket:["):-1] in inodes:
                number = checked(libc.syscall(SYS_PIDFD_GETFD, process, int(descriptor.name), 0))
                with socket.socket(fileno=number) as copy:
                    if copy.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF) < size:
                        copy.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, size)
    finally:
        os.close(process)
