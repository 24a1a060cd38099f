"""Reads what ping and iperf3 print."""

import json
import math
import re
from typing import Any, Dict, List, Optional

REPLY = re.compile(r"^\[([\d.]+)\] \d+ bytes from .*icmp_seq=\d+ .*time=([\d.]+) ms$", re.MULTILINE)


def percentile(values: List[float], share: float) -> Optional[float]:
    return sorted(values)[math.ceil(share * len(values)) - 1] if values else None


def ping(output: str, end: float) -> Dict[str, Any]:
    """Sums up the round trips of 'ping -D' whose requests left before the Unix time end."""
    trips = [float(ms) for at, ms in REPLY.findall(output) if float(at) - float(ms) / 1000 <= end]
    return {"ping_replies": len(trips), "ping_p99_ms": percentile(trips, 0.99), "ping_max_ms": percentile(trips, 1)}


def iperf3(output: str) -> Dict[str, Any]:
    """Sums up the output of 'iperf3 --json'. A flow that never connected has sent nothing."""
    try:
        data = json.JSONDecoder().raw_decode(output, output.index("{"))[0]
    except ValueError:
        data = {}
    sent, received = data.get("end", {}).get("sum_sent", {}), data.get("end", {}).get("sum_received", {})
    return {"sent_bytes": sent.get("bytes", 0), "delivered_bytes": received.get("bytes", 0),
            "retransmissions": sent.get("retransmits", 0)}
