"""What the benchmarks share."""

import subprocess
import sys
import time
import tracemalloc
from contextlib import contextmanager


def say(work: str, ratio: float, goal: str) -> None:
    sign, _, bound = goal.partition(" ")
    met = goal and ("yes" if (ratio <= float(bound)) == (sign == "<=") else "NO")
    print(
        f"| {work} | {ratio:.3g} | {goal.replace('<=', '≤').replace('>=', '≥')} | {met} |",
        flush=True,
    )


def least_s(work, rounds: int = 5) -> float:
    times_s = []
    for _ in range(rounds):
        start_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - start_s)
    return min(times_s)


def wall_and_cpu_s(work) -> tuple[float, float]:
    start_s = time.process_time()
    return least_s(work, 1), time.process_time() - start_s


def peak_mb(work) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


@contextmanager
def served(*options: str):
    """A virtual board in a process of its own. Gives its URL."""
    command = [sys.executable, "-m", "sensorbench.app", "serve", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().strip()
        finally:
            server.terminate()
