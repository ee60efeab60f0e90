"""Timing, memory and tables."""

import math
import time
import tracemalloc


def best_times(*functions, budget=1.5):
    """The best time of each function. They take turns, so that noise hits all alike."""
    best = [math.inf] * len(functions)
    deadline, rounds = time.perf_counter() + budget, 0
    while rounds < 3 or time.perf_counter() < deadline:
        rounds += 1
        for index, function in enumerate(functions):
            calls = 1 if rounds == 1 else max(1, int(0.01 / best[index]))
            start = time.perf_counter()
            for _ in range(calls):
                function()
            best[index] = min(best[index], (time.perf_counter() - start) / calls)
    return best


def timed(function, *args, **kwargs):
    start = time.perf_counter()
    return function(*args, **kwargs), time.perf_counter() - start


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def geometric_mean(values):
    return math.exp(sum(map(math.log, values)) / len(values))


def header(*names):
    print()
    row(*names)
    print("|" + "---|" * len(names))


def row(*cells):
    """Print a line of a Markdown table, with numbers to three figures."""
    text = (f"{float(f'{cell:.3g}'):g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("| " + " | ".join(text) + " |", flush=True)
