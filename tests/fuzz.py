"""A long fuzz of the parser and the loader: python -m tests.fuzz CORPUS -max_total_time=600

Copy the bundled experiments into CORPUS first. Anything but a result or an InputError stops it.
"""

import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["stochpop"]):
    import stochpop.dispatch.api


def attempt(content):
    path.write_bytes(content)
    last_line = content.decode(errors="replace").rstrip().rpartition("\n")[2].partition(": ")[2]
    for source in (
        path,
        {"model": {"equations": {"dN": last_line}}, "history": {"N": 1}, "simulate": {"t_end": 1}},
    ):
        with suppress(stochpop.InputError):
            stochpop.load(source)


with tempfile.TemporaryDirectory() as scratch:
    path = Path(scratch, "fuzzed.yaml")
    atheris.Setup(sys.argv, attempt)
    atheris.Fuzz()
