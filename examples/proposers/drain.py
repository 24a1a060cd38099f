#!/usr/bin/env python3
"""A proposer that gives each class its arrivals, plus enough to drain its queue.

    p4cert demo --proposer "exec:python3 examples/proposers/drain.py"

It reads one observation a line and answers each with one proposal. Sizes are
bytes and rates are bytes per second.
"""
import json
import sys
from typing import Any


def share(port: dict[str, Any], tick: float) -> dict[str, Any]:
    """Serve the classes in order of priority; the last gets what is left."""
    rates, left = {}, port["capacity"]
    for queue in port["classes"][:-1]:
        wanted = queue["arrivals"] + queue["backlog"] / tick
        rates[queue["name"]] = min(left, max(wanted, queue["envelope"]))
        left -= rates[queue["name"]]
    rates[port["classes"][-1]["name"]] = left
    return {"port": port["port"], "rates": rates}


for line in sys.stdin:
    seen = json.loads(line)
    if "refused" in seen:
        print("refused:", seen["refused"], file=sys.stderr)
    ports = [share(port, seen["tick_seconds"]) for port in seen["ports"]]
    print(json.dumps({"ports": ports, "lifetime_seconds": 0.5}), flush=True)
