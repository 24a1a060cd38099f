#!/usr/bin/env python3
"""Runs a topology on BMv2 switches in Mininet. docs/mininet.md is the manual."""

import sys

from p4lab import checks, isolation, options
from p4lab.errors import LabError


def main() -> int:
    chosen = options.parse(sys.argv[1:])
    try:
        checks.require_all(chosen)
        from p4lab import session  # imports Mininet, which is now known to be there
        return isolation.run(lambda: session.run(chosen), interactive=chosen.cli)
    except LabError as error:
        return error.report()
    except KeyboardInterrupt:
        return isolation.INTERRUPTED


if __name__ == "__main__":
    sys.exit(main())
