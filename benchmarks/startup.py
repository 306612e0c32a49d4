"""The whole process, against a bare import of the libraries that it needs."""

import os
import subprocess
import sys
import tempfile

from benchmarks.timing import against, best, header, row

IMPORTS = "import numpy, scipy.linalg, sympy, numba, matplotlib.pyplot"


def _python(*arguments, **environment):
    with tempfile.TemporaryDirectory() as folder:
        given = os.environ | {name: value.format(folder) for name, value in environment.items()}
        subprocess.run([sys.executable, *arguments], cwd=folder, env=given, check=True, capture_output=True)


def main():
    simulate = ("-m", "stochpop", "simulate", "selous")
    _python(*simulate)
    bare = best(lambda: _python("-c", IMPORTS))[0]
    header("What", "Seconds", "Over the bare import")
    row("The bare import", bare, "")
    for name, environment, target in (
        ("compiled before", {}, 2.5),
        ("never seen before", {"STOCHPOP_CACHE_DIR": "{}"}, 4),
    ):
        seconds = best(lambda e=environment: _python(*simulate, **e), 20)[0]
        row(f"`stochpop simulate selous`, {name}", seconds, against(seconds / bare, target, True))
    row("`stochpop list`", best(lambda: _python("-m", "stochpop", "list"))[0], "")
