"""How near the search comes to the least of made-up costs, with 1% noise on each.

python benchmarks/search.py [RUNS]

Each run has its own optimum, slant and start. A corner of each cannot be used.
"""

import sys

import numpy as np

from sensorbench.core.procedures.sweeps.search import Search

NOISE = 0.01


def _slanted(x, narrow):
    return 10 * x[0] ** 2 + 10 * narrow**2 * np.square(x[1:]).sum()


COSTS = {  # Each is 1 at its best.
    "A bowl, 3 times as long as wide": (2, 60, lambda x: np.sqrt(1 + _slanted(x, 3))),
    "A valley, 15 times as long as wide": (2, 60, lambda x: 1 + _slanted(x, 15)),
    "A curved valley": (2, 60, lambda x: 1 + 4 * x[0] ** 2 + 200 * (x[1] - 2 * x[0] ** 2) ** 2),
    "A cone": (2, 60, lambda x: 1 + 2 * abs(x[0]) + 6 * abs(x[1])),
    "A dip in a plain": (2, 60, lambda x: 3 - 2 * np.exp(-2 * _slanted(x, 2))),
    "A bowl in 30 points": (2, 30, lambda x: np.sqrt(1 + _slanted(x, 3))),
    "A bowl of 6 settings in 140 points": (6, 140, lambda x: np.sqrt(1 + _slanted(x, 2))),
}


def excess(knobs, points, cost, seed):
    rng = np.random.default_rng(seed)
    best, turn = rng.uniform(0.2, 0.8, knobs), np.linalg.qr(rng.normal(size=(knobs, knobs)))[0]
    search, places, costs = Search(knobs, points - 1, lambda places: places), [], []
    place = rng.random(knobs)
    while len(places) < points - 1:
        places.append(place)
        is_dead = place[0] - best[0] + place[1] - best[1] > 0.3
        costs.append(np.nan if is_dead else cost(turn @ (place - best)) * rng.normal(1, NOISE))
        place = search.next(np.array(places), np.array(costs), len(places) == points - 2)
    return cost(turn @ (places[search.best(np.array(places), np.array(costs))] - best)) - 1


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 20
    print("| Cost | Median above the best | Worst | Runs over 3% |\n| --- | --- | --- | --- |")
    for name, case in COSTS.items():
        found = np.array([excess(*case, seed) for seed in range(runs)])
        over = f"{(found > 0.03).sum()} of {runs}"
        print(f"| {name} | {np.median(found):.2%} | {found.max():.2%} | {over} |", flush=True)
