"""Finds out what is missing before anything is started."""

import importlib.util
import os
import shutil
import subprocess
import sys
from typing import List

from .errors import LabError
from .options import Options

SYSTEM_PYTHON = "/usr/bin/python3"
# The Debian or Ubuntu package of each tool.
TOOLS = {"ip": "iproute2", "ethtool": "ethtool", "ping": "iputils-ping", "iperf3": "iperf3"}


def has_mininet() -> bool:
    try:
        return importlib.util.find_spec("mininet.net") is not None
    except ImportError:
        return False


def switch_to_system_python() -> None:
    """Starts again under the Python for which distributions install Mininet, if it is there."""
    if sys.executable == SYSTEM_PYTHON or not os.access(SYSTEM_PYTHON, os.X_OK):
        return
    if subprocess.run([SYSTEM_PYTHON, "-I", "-c", "import mininet.net"], capture_output=True).returncode == 0:
        os.execv(SYSTEM_PYTHON, [SYSTEM_PYTHON] + sys.argv)


def missing(options: Options) -> List[str]:
    found = []
    if os.geteuid() != 0:
        found.append("root, to make network namespaces: run this with sudo")
    if not has_mininet() or not shutil.which("mnexec"):
        found.append("Mininet: see https://mininet.org/download/ (Debian and Ubuntu: apt install mininet)")
    if not shutil.which(options.bmv2):
        found.append(f"BMv2's {options.bmv2}: see https://github.com/p4lang/behavioral-model#installing-bmv2")
    if not shutil.which(options.p4cert):
        found.append(f"the p4cert binary, {options.p4cert}: run make, or name it with --p4cert")
    return found + [f"{tool}: install the package {TOOLS[tool]}" for tool in TOOLS if not shutil.which(tool)]


def require_all(options: Options) -> None:
    if not sys.platform.startswith("linux"):
        raise LabError("Mininet needs Linux; 'make demo' runs anywhere")
    if not has_mininet():
        switch_to_system_python()
    lacking = missing(options)
    if lacking:
        items = "".join(f"  - {item}\n" for item in lacking)
        raise LabError(f"this needs\n{items}'make demo' needs only Go.")
