#!/usr/bin/env python3
"""A learner that tries random weights in the simulator and keeps the best.

    python3 examples/proposers/search.py p4cert gym --duration 2s
"""
import json
import random
import subprocess
import sys
from typing import Any

gym = subprocess.Popen(sys.argv[1:], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def ask(**request: Any) -> Any:
    assert gym.stdin and gym.stdout
    print(json.dumps(request), file=gym.stdin, flush=True)
    answer = json.loads(gym.stdout.readline())
    if "error" in answer:
        sys.exit(answer["error"])
    return answer


def episode(weights: dict[str, float]) -> float:
    """Return the total reward for giving every port these weights."""
    step, total = ask(op="reset", seed=1), 0.0
    while not step["done"]:
        step = ask(op="step", ports=[{"port": p["port"], "weights": weights} for p in step["observation"]["ports"]])
        total += step["reward"]
    return total


random.seed(1)
names = [queue["name"] for queue in ask(op="reset")["observation"]["ports"][0]["classes"]]
best = max(({name: round(random.random(), 2) for name in names} for _ in range(20)), key=episode)
print(json.dumps({"weights": best, "reward": episode(best)}))
gym.communicate()
