"""The paper's two backends: a sort-based projection in NumPy, and SciPy's SLSQP."""

import json
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, minimize

Vector = NDArray[np.float64]

# SLSQP says this whenever rounding takes it past a bound. compare.py checks its answers.
warnings.filterwarnings("ignore", message="Values in x were outside bounds")

# SLSQP needs a finite price for shedding as a last resort. This one, in shares of the capacity,
# is above any price that the benchmark problems put on capacity.
LAST_RESORT = 20.0


@dataclass(frozen=True)
class Problem:
    """One line from `go run ./bench`, as arrays, with p4cert's service targets in `answer`."""

    capacity: float
    kappa: float
    backlog: Vector
    envelope: Vector
    q_max: Vector
    q_hi: Vector
    epsilon: Vector
    service: Vector
    shed: Vector
    floor: Vector
    cap: Vector
    shed_cap: Vector
    weight: Vector
    shed_weight: Vector
    shed_penalty: Vector
    answer: Vector


def parse(line: str) -> Problem:
    record = json.loads(line)
    defaults = {"cap": 1.0, "weight": 1.0, "shed_weight": 1.0, "shed_penalty": LAST_RESORT * record["capacity"]}
    keys = "backlog envelope q_max q_hi epsilon service shed floor cap shed_cap weight shed_weight shed_penalty"
    columns = {
        key: np.array([c.get(key, defaults.get(key, 0.0)) for c in record["classes"]], dtype=np.float64)
        for key in keys.split()
    }
    return Problem(record["capacity"], record.get("kappa", 1.0), answer=np.array(record["service"]), **columns)


def need(p: Problem) -> Vector:
    """Return the removal that the barrier and the drift rule ask of each class."""
    barrier = p.backlog + p.envelope - p.q_max
    result: Vector = np.maximum(barrier, (p.envelope + p.epsilon) * (p.backlog >= p.q_hi))
    return result


def project_by_sorting(p: Problem) -> Vector:
    """Project onto the lower bounds and the capacity. It knows no floors, caps, weights or shedding."""
    least = need(p) / p.kappa
    above = p.service - least
    ordered = np.sort(above)[::-1]
    prices = (ordered.cumsum() - (p.capacity - least.sum())) / np.arange(1, len(ordered) + 1)
    result: Vector = least + np.maximum(above - max(prices.max(), 0.0), 0.0)
    return result


def project_by_slsqp(p: Problem) -> Vector:
    """Solve the whole problem, scaled to a capacity of 1, with exact gradients."""
    n, sheds = len(p.service), np.flatnonzero(p.shed_cap)
    removal = need(p) / p.capacity
    target = np.concatenate([p.service, p.shed[sheds]]) / p.capacity
    weight = np.concatenate([p.weight, p.shed_weight[sheds]])
    price = np.concatenate([np.zeros(n), p.shed_penalty[sheds] / p.capacity])

    # The removal of a class that cannot shed is a bound, which costs SLSQP less than a row.
    least = np.maximum(p.floor, removal * (p.shed_cap == 0)) / p.kappa
    lower = np.concatenate([least, np.zeros(len(sheds))])
    upper = np.concatenate([p.cap, p.shed_cap[sheds] / p.capacity])
    rows = np.vstack([
        np.hstack([p.kappa * np.eye(n)[sheds], np.eye(len(sheds))]),
        np.concatenate([-np.ones(n), np.zeros(len(sheds))]),
    ])
    bounds = np.append(removal[sheds], -1.0)

    def cost(x: Vector) -> tuple[float, Vector]:
        return float(weight @ (x - target) ** 2 + price @ x), 2 * weight * (x - target) + price

    solution = minimize(
        cost, np.clip(target, lower, upper), jac=True, method="SLSQP", bounds=Bounds(lower, upper),
        constraints={"type": "ineq", "fun": lambda x: rows @ x - bounds, "jac": lambda x: rows},
        options={"ftol": 1e-9, "maxiter": 200},
    )
    result: Vector = solution.x[:n] * p.capacity
    return result
