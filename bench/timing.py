"""Measuring time and memory."""

import subprocess
import sys
import time


def best_times(functions, rounds, repeats):
    """Each one's least seconds. They take turns, so that a noisy moment falls on them alike."""
    best = [float("inf")] * len(functions)
    for _ in range(rounds):
        for i, function in enumerate(functions):
            for _ in range(repeats):
                started = time.perf_counter()
                function()
                best[i] = min(best[i], time.perf_counter() - started)
    return best


def peak_memory(code, warm_up="pass"):
    """Bytes and seconds, in a process of its own. Linux only: `ru_maxrss` would count this one too."""
    lines = [
        f"import time, npi_fast as npi; {warm_up}; started = time.perf_counter(); {code}",
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])",
        "print(time.perf_counter() - started)",
    ]
    kibibytes, seconds = subprocess.check_output([sys.executable, "-c", "\n".join(lines)]).split()
    return 1024 * int(kibibytes), float(seconds)
