"""Prints what the hosts saw."""

from typing import Any, Dict, List, Optional


def milliseconds(value: Optional[float]) -> str:
    return "-" if value is None else f"{value:.1f} ms"


def flows(reports: List[Dict[str, Any]]) -> str:
    rows = [["From the hosts", "mode", "ping p99", "one-way p99", "bound", "delivered", "TCP retransmissions"]]
    for index, first in enumerate(reports[0]["flows"]):
        for report in reports:
            flow = report["flows"][index]
            tcp = "retransmissions" in flow
            rows.append([
                f"{flow['class']}, {flow['from']} to {flow['to']}" if flow is first else "", report["mode"],
                milliseconds(flow["ping_p99_ms"]), milliseconds(None if tcp else flow["delay_p99_ms"]),
                milliseconds(flow["delay_bound_ms"]),
                f"{8e-6 * flow['delivered_bytes'] / report['seconds']:.2f} Mbit/s",
                str(flow.get("retransmissions", "-"))])
    if len(rows) == 1:
        return ""
    widths = [max(len(cell) for cell in column) for column in zip(*rows)]
    return "\n" + "".join("   ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in rows)
