"""Starts, watches and stops the lab's programs."""

import contextlib
import os
import signal
import socket
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Callable, Dict, List, Optional

from . import linux
from .errors import LabError, say

PATIENCE = 60.0
GRACE = 5.0
# Nice values. A late write voids its tick and a late poll misses a peak, so those come first.
CONTROL, SWITCHES, TRAFFIC = -18, -13, -10
# Switches that are too few to take every core come before all, so that no packet waits for an agent.
FEW_SWITCHES = -20


def environment() -> Dict[str, str]:
    # With many small Go programs on few cores, handing work between threads costs more than it gains.
    return {"GOMAXPROCS": "1", **os.environ, "LC_NUMERIC": "C"}


def prepare(namespace: Optional[str], nice: int) -> Callable[[], None]:
    def in_child() -> None:
        os.setsid()  # out of Ctrl-C's reach: the launcher stops things in order
        if namespace:
            linux.enter_network(namespace)
        if nice:
            with contextlib.suppress(OSError):
                linux.hasten(nice)
    return in_child


def output_of(command: List[str], namespace: Optional[str] = None, given: str = "") -> str:
    """Runs a command to its end, in a host's namespace if one is named."""
    done = subprocess.run(command, input=given, capture_output=True, text=True, errors="replace",
                          preexec_fn=prepare(namespace, 0))
    if done.returncode != 0:
        cause = done.stderr.strip() or f"exit status {done.returncode}"
        raise LabError(cause[len("p4cert: "):] if cause.startswith("p4cert: ") else f"{command[0]}: {cause}")
    return done.stdout


@dataclass
class Process:
    name: str
    child: "subprocess.Popen[bytes]"
    log: Path
    # An essential process must run until it is stopped.
    essential: bool
    # What to say if it is killed, where the run can go on without it.
    obituary: str = ""
    # A user's command may finish whenever it likes, and is stopped with its children.
    users: bool = False

    def bowed_out(self) -> bool:
        """Whether it has ended in a way that the run can survive."""
        status = self.child.poll()
        if status is not None and self.users:
            return status <= 0 or status > 128  # which is how a shell reports a signal
        return bool(self.obituary) and status == -signal.SIGKILL

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def failure(self) -> LabError:
        # The JSON lines are routine; what ends a program is plain text.
        lines = self.output().splitlines()
        last = [line for line in lines if not line.startswith("{")][-10:] or lines[-3:]
        return LabError("\n  ".join([f"{self.name} ended with status {self.child.returncode}:"] + last))


class Processes:
    """The programs of one run. Each writes to a file of its own in a folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.all: List[Process] = []

    def start(self, name: str, command: List[str], *, namespace: Optional[str] = None, nice: int = 0,
              essential: bool = True, piped: bool = False, folder: Optional[str] = None,
              variables: Optional[Dict[str, str]] = None) -> Process:
        """Starts a program. If piped, only its standard error goes to the file."""
        log = self.folder / f"{name}.log"
        with log.open("wb") as file:
            child = subprocess.Popen(
                command, stdin=subprocess.PIPE if piped else subprocess.DEVNULL, bufsize=0, stderr=file,
                stdout=subprocess.PIPE if piped else file, preexec_fn=prepare(namespace, nice),
                cwd=folder, env={**environment(), **(variables or {})})
        self.all.append(Process(name, child, log, essential))
        return self.all[-1]

    def check(self) -> None:
        for process in self.all:
            if process.essential and process.bowed_out():
                process.essential = False
                fate = "was killed" if process.child.returncode else "has finished"
                say(f"warning: {process.name} {fate}; {process.obituary}")
            elif process.essential and process.child.poll() is not None:
                process.essential = False
                raise process.failure()

    def wait_until(self, what: str, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + PATIENCE
        while not condition():
            self.check()
            if time.monotonic() > deadline:
                raise LabError(f"gave up waiting for {what}; --logs DIR keeps every process's output")
            time.sleep(0.05)

    def stop(self, processes: List[Process], number: int = signal.SIGTERM) -> None:
        for process in processes:
            process.essential = False
            if process.users:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.child.pid, number)
            else:
                process.child.send_signal(number)
        deadline = time.monotonic() + GRACE
        for process in processes:
            try:
                process.child.wait(max(0, deadline - time.monotonic()))
            except subprocess.TimeoutExpired:
                process.child.kill()
                process.child.wait()

    def stop_all(self) -> None:
        """Stops the newest first, so that nothing loses what it depends on."""
        for process in reversed(self.all):
            self.stop([process])


def accepts(address: str) -> bool:
    host, port = address.rsplit(":", 1)
    with socket.socket() as probe:
        return probe.connect_ex((host, int(port))) == 0
