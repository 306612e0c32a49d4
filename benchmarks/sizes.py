"""The whole process on many states, and on many saved times."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import against, header, once, row

# On Linux a child starts from its parent's peak memory, so a small process stands in between.
RELAY = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "stochpop", "simulate", sys.argv[1], "--quiet"], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def _first_run(experiment):
    """Seconds and peak megabytes, with plots and an empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        if not isinstance(experiment, str):
            Path(folder, "m.yaml").write_text(json.dumps(experiment))
        command = [sys.executable, "-c", RELAY, experiment if isinstance(experiment, str) else "m.yaml"]
        given = os.environ | {"STOCHPOP_CACHE_DIR": folder}
        seconds, done = once(
            lambda: subprocess.run(command, cwd=folder, env=given, check=True, capture_output=True)
        )
    return seconds, float(done.stdout)


def _ring(size):
    equations = {
        f"dx{i}": f"(r*x{i}*(1 - x{i}) + m*(x{left} + x{right} - 2*x{i}))*dt + s*x{i}*dW{i}"
        for i, left, right in ((i, (i - 1) % size, (i + 1) % size) for i in range(size))
    }
    return {
        "model": {"equations": equations},
        "parameters": {"r": 1, "m": 0.1, "s": 0.2},
        "history": {f"x{i}": 0.5 for i in range(size)},
        "simulate": {"t_end": 20, "seed": 1},
    }


def _saving(t_end):
    settings = {
        "dt": 0.001,
        "save_every": 0.001,
        "paths": 64,
        "samples": 10,
        "extinction": {"N": 15},
        "seed": 1,
    }
    return {
        "model": {"equations": {"dN": "0.5*N*(1 - N(t - 1.2)/1500)*dt + 0.25*N*dW"}},
        "history": {"N": 20},
        "simulate": settings | {"t_end": t_end},
    }


def main():
    header("A first run", "Seconds", "Ratio")
    row("Selous", selous := min(_first_run("selous")[0] for _ in range(3)), "")
    for size, target in ((10, 1.5), (100, 5)):
        seconds = min(_first_run(_ring(size))[0] for _ in range(2))
        row(f"A ring of {size} patches", seconds, against(seconds / selous, target, True))
    (few, _), (many, megabytes) = _first_run(_saving(99.9)), _first_run(_saving(999))
    row("100,000 saved times", few, "")
    row(f"A million saved times, in {megabytes:.0f} MB", many, against(many / few, 12, True))
