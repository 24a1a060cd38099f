"""Runs the lab in network and process namespaces of its own.

The lab is the first process of its tree. When it ends, however that happens, the
kernel kills the rest, and their interfaces and qdiscs go with them.
"""

import os
import signal
import sys
import traceback
from types import FrameType
from typing import Callable, Optional

from . import linux
from .errors import LabError, say

INTERRUPTED = 128 + signal.SIGINT
STOP_SIGNALS = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]


class Stopped(BaseException):
    """A signal has asked the lab to end. Mininet's prompt lets this through, unlike KeyboardInterrupt."""


def run(lab: Callable[[], int], interactive: bool) -> int:
    """Returns lab's exit status. Where it is interactive, Ctrl-C is for the command at its prompt."""
    try:
        linux.unshare()
    except OSError as error:
        raise LabError(f"cannot make namespaces ({error.strerror}); a container must be privileged") from error
    if interactive:
        say(f"Another terminal reaches the switches' ports and servers with: sudo nsenter -n -t {os.getpid()}")
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    child = os.fork()
    if child == 0:
        os._exit(inside(lab, interactive))

    def forward(number: int, _: Optional[FrameType]) -> None:
        # A terminal sends Ctrl-C to both processes.
        if number != signal.SIGINT or not (interactive and sys.stdin.isatty()):
            os.kill(child, signal.SIGTERM)

    for number in STOP_SIGNALS:
        signal.signal(number, forward)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    _, status = os.waitpid(child, 0)
    return os.WEXITSTATUS(status) if os.WIFEXITED(status) else 1


def stop(_number: int, _frame: Optional[FrameType]) -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: None)  # so that clearing up is not cut short
    raise Stopped


def inside(lab: Callable[[], int], interactive: bool) -> int:
    try:
        linux.die_with_parent()
        linux.mount_proc()
        for number in STOP_SIGNALS:
            signal.signal(number, signal.default_int_handler if interactive and number == signal.SIGINT else stop)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
        status = lab()
        sys.stdout.flush()
        return status
    except LabError as error:
        return error.report()
    except (Stopped, KeyboardInterrupt):
        say("mininet: interrupted")
        return INTERRUPTED
    except OSError as error:
        return LabError(str(error)).report()
    except BaseException:
        traceback.print_exc()
        return 1
