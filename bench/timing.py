"""Timing several functions turn about, so that a noisy moment falls on them alike."""

import time


def best_times(functions, rounds, repeats):
    """Each one's least seconds."""
    best = [float("inf")] * len(functions)
    for _ in range(rounds):
        for i, function in enumerate(functions):
            for _ in range(repeats):
                started = time.perf_counter()
                function()
                best[i] = min(best[i], time.perf_counter() - started)
    return best
