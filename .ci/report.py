#!/usr/bin/env python3
"""Reads 'go test -json', prints failures and skips, and fails on a failure or on a skip that isn't expected."""

import json
import os
import re
import shutil
import sys
from collections import Counter, defaultdict

# Each pattern of a skip's reason, and whether it is expected on this machine.
EXPECTED = {
    # Mininet's mnexec is installed only beside BMv2.
    r"^simple_switch_grpc is not installed$|^needs (simple_switch_grpc|mnexec)$":
        not shutil.which("simple_switch_grpc"),
    r"^p4c-bm2-ss is not installed|^p4c is absent": not shutil.which("p4c-bm2-ss"),
    r"^p4test is not installed$": not shutil.which("p4test"),
    r"^set P4CERT_TNA_INCLUDE ": not os.environ.get("P4CERT_TNA_INCLUDE"),
    r"\.\./shared/": not os.path.exists("../shared"),
    # By design: a fuzz seed, and a compiler other than the one that made the embedded pipeline.
    r"^that key opens a file$": True,
    r"^the sources compile with .* can't be compared": True,
}


def skip_reason(output: list[str]) -> str:
    logged: list[str] = re.findall(r"^ +\S+\.go:\d+: (.*)", "".join(output), re.MULTILINE)
    return logged[-1] if logged else "no reason given"


def main() -> int:
    # The output of each package's unfinished tests. The package's own is under "".
    pending: defaultdict[str, defaultdict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    skips: defaultdict[str, list[str]] = defaultdict(list)
    counts: Counter[str] = Counter()
    for line in sys.stdin:
        event = json.loads(line) if line.startswith("{") else {"Action": "build-output", "Output": line}
        action, package, test = event["Action"], event.get("Package", ""), event.get("Test", "")
        if action == "build-output":
            print(event["Output"], end="", flush=True)
        elif action == "output":
            pending[package][test].append(event["Output"])
        elif action in ("pass", "fail", "skip"):
            output = pending[package].pop(test, [])
            if test or action == "fail":
                counts[action] += 1
            if action == "fail":
                # A crash or a timeout leaves its trace in a test that never finishes.
                unfinished = [] if test else [text for texts in pending[package].values() for text in texts]
                print("".join(unfinished + output), end="", flush=True)
            elif not test:
                print("".join(output[-1:]), end="", flush=True)
            elif action == "skip":
                skips[skip_reason(output)].append(f"{package} {test}")

    unexpected = 0
    for reason, tests in sorted(skips.items()):
        expected = any(holds and re.search(pattern, reason) for pattern, holds in EXPECTED.items())
        unexpected += not expected
        print(f"{'Skipped' if expected else 'UNEXPECTED SKIP'}: {reason}", *tests, sep="\n    ")
    print(f"{counts['pass']} passed, {counts['fail']} failed, {counts['skip']} skipped")
    return 1 if unexpected or counts["fail"] or not counts["pass"] else 0


if __name__ == "__main__":
    sys.exit(main())
