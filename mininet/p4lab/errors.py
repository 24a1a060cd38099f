"""Failures and progress, both of which go to standard error."""

import sys


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


class LabError(Exception):
    """A failure that its message explains in full."""

    def report(self) -> int:
        say(f"mininet: {self}")
        return 1
