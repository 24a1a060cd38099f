#!/usr/bin/env python3
"""Time certop beside NumPy and SLSQP on the same problems, and print the ratios against their targets."""

import argparse
import json
import math
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

try:
    import rivals
except ImportError as error:
    sys.exit(f"compare.py needs NumPy and SciPy (Debian: python3-numpy, python3-scipy): {error}")

ROOT = Path(__file__).resolve().parent.parent
SIZES = (8, 64, 128, 512)
HOSTILE = ("Ties", "Breakpoints", "Magnitudes")
# A round is so many cycles through a case's problems. SLSQP is so slow that it gets one, through the first few.
CYCLES = 16
PROBLEMS = 256
SLSQP_PROBLEMS = 16


@dataclass(frozen=True)
class Rival:
    """Another solver on one case. Its answers may differ from ours by `tolerance` of the capacity."""

    name: str
    solve: Callable[[rivals.Problem], rivals.Vector]
    problems: list[rivals.Problem]
    tolerance: float
    # A solve that is long enough to be interrupted is timed by the processor time that it used.
    clock: Callable[[], float] = time.perf_counter

    def time(self, cycles: int) -> float:
        """Return the mean of each problem's best time in microseconds, and stop if any answer is not ours."""
        best = [math.inf] * len(self.problems)
        answers: list[rivals.Vector] = []
        for _ in range(cycles):
            answers.clear()
            for k, problem in enumerate(self.problems):
                start = self.clock()
                answer = self.solve(problem)
                best[k] = min(self.clock() - start, best[k])
                answers.append(answer)
        for answer, problem in zip(answers, self.problems):
            gap = float(abs(answer - problem.answer).max()) / problem.capacity
            if not gap <= self.tolerance:
                sys.exit(f"{self.name} differs from p4cert by {gap:.2g} of the capacity")
        return sum(best) / len(best) * 1e6


@dataclass(frozen=True)
class Ratio:
    """A measured figure and the range that its target allows."""

    name: str
    value: float
    at_least: float | None = None
    at_most: float | None = None

    def verdict(self) -> str:
        if self.at_least is not None:
            return f"at least {self.at_least:g}: {'met' if self.value >= self.at_least else 'MISSED'}"
        if self.at_most is not None:
            return f"at most {self.at_most:g}: {'met' if self.value <= self.at_most else 'MISSED'}"
        return ""


def run(*command: str) -> str:
    done = subprocess.run(command, cwd=ROOT, text=True, stdout=subprocess.PIPE, check=False)
    if done.returncode != 0:
        sys.exit(f"{done.stdout}{' '.join(command)} failed")
    return done.stdout


def load_rivals(printer: str) -> list[Rival]:
    def load(kind: str, n: int) -> list[rivals.Problem]:
        return [rivals.parse(line) for line in run(printer, "-kind", kind, "-classes", str(n)).splitlines()]

    return [Rival(f"NumPy/N={n}", rivals.project_by_sorting, load("plain", n), 1e-9) for n in SIZES] + [
        Rival(f"SLSQP/N={n}", rivals.project_by_slsqp, load("full", n)[:SLSQP_PROBLEMS], 1e-3, time.thread_time)
        for n in (8, 64)
    ]


def time_ours(tests: str) -> dict[str, float]:
    """Run the Go benchmarks, and return each one's best microseconds for a problem."""
    names = "|".join(("Certify", "Full", "Rows", "Live") + HOSTILE)
    output = run(tests, "-test.run=^$", f"-test.bench=^Benchmark({names})$", f"-test.benchtime={CYCLES * PROBLEMS}x")
    times = {}
    for name, ns, allocations in re.findall(r"^Benchmark(\S+=\d+).*\s(\S+) best-ns/op.*\s(\d+) allocs", output, re.M):
        if allocations != "0":
            sys.exit(f"{name} allocates {allocations} times a call")
        times[name] = float(ns) / 1000
    return times


def measure(rounds: int) -> dict[str, float]:
    """Return each case's best time. The solvers take turns, so that a busy spell hurts none more than another."""
    best: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        print("building", file=sys.stderr)
        run("go", "test", "-c", "-o", f"{folder}/tests", "./certop")
        run("go", "build", "-o", f"{folder}/printer", "./bench")
        others = load_rivals(f"{folder}/printer")
        for number in range(1, rounds + 1):
            print(f"round {number} of {rounds}", file=sys.stderr)
            times = time_ours(f"{folder}/tests")
            for rival in others:
                times[rival.name] = rival.time(1 if "SLSQP" in rival.name else CYCLES)
            best = {name: min(t, best.get(name, t)) for name, t in times.items()}
    return best


def ratios(times: dict[str, float]) -> list[Ratio]:
    def ratio(top: str, bottom: str, at_least: float | None = None, at_most: float | None = None) -> Ratio:
        return Ratio(f"{top} over {bottom}", times[top] / times[bottom], at_least, at_most)

    leads = {8: 80, 64: 20, 512: 6}
    return [
        *(ratio(f"NumPy/N={n}", f"Certify/N={n}", at_least=leads.get(n)) for n in SIZES),
        ratio("SLSQP/N=8", "Full/N=8"),
        ratio("SLSQP/N=64", "Full/N=64", at_least=1000),
        *(ratio(f"Full/N={n}", f"Certify/N={n}", at_most=2.5) for n in SIZES),
        ratio("Certify/N=5120", "Certify/N=512", at_most=15),
        *(ratio(f"{kind}/N={n}", f"Certify/N={n}", at_most=5) for kind in HOSTILE for n in (8, 64, 512)),
        Ratio("Rows/N=16 in microseconds", times["Rows/N=16"], at_most=50),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="rounds to take the best of (default: 3)")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    args = parser.parse_args()
    if args.rounds < 1:
        parser.error("--rounds must be at least 1")
    if shutil.which("go") is None:
        sys.exit("compare.py needs go on the PATH")

    times = measure(args.rounds)
    if args.json:
        print(json.dumps({"microseconds": times, "ratios": [asdict(r) for r in ratios(times)]}, indent=2))
        return
    print(f"{'Case':<40}{'Microseconds':>14}")
    for name, microseconds in times.items():
        print(f"{name:<40}{microseconds:>14.3f}")
    print(f"\n{'Ratio':<40}{'Measured':>14}   Target")
    for r in ratios(times):
        print(f"{r.name:<40}{r.value:>14.1f}   {r.verdict()}".rstrip())


if __name__ == "__main__":
    main()
