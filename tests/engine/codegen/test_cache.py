import itertools
import json
import os
import subprocess

import numpy as np
import pytest

from stochpop.engine.codegen import compiler
from tests.support import COMMAND

ARGUMENTS = [
    "simulate",
    "mackey-glass",
    "--set",
    "simulate.t_end=30",
    "--set",
    "simulate.paths=64",
    "--set",
    "simulate.scheme=euler",
    "--json",
    "--no-plots",
]


def start(folder, cache, **environment):
    folder.mkdir(exist_ok=True)
    environment = os.environ | {"STOCHPOP_CACHE_DIR": str(cache)} | environment
    return subprocess.Popen([*COMMAND, *ARGUMENTS], cwd=folder, env=environment, stdout=subprocess.PIPE)


def means(process):
    output = process.communicate()[0]
    assert process.returncode == 0
    return json.loads(output)["cases"][0]["states"]["x"]["mean"]


def test_no_state_of_the_cache_changes_a_result(tmp_path):
    cache = tmp_path / "cache"
    first, second = map(means, [start(tmp_path / name, cache) for name in "ab"])
    assert first == second, "two processes share it"

    kernels = sorted((cache / "kernels").iterdir())
    inodes = [kernel.stat().st_ino for kernel in kernels]
    assert means(start(tmp_path, cache)) == first
    assert [kernel.stat().st_ino for kernel in kernels] == inodes, "nothing was compiled again"

    contents = [kernel.read_bytes() for kernel in kernels]
    damage = itertools.cycle(
        [lambda own: own[:500], lambda own: own[:-9] + bytes(9), lambda own: contents[0]]
    )
    for kernel, content, damaged in zip(kernels, contents, damage, strict=False):
        kernel.write_bytes(damaged(content))
    (cache / "kernels" / "kernel_of_another_version.bin").write_bytes(b"x")
    (tmp_path / "file").touch()
    runs = [start(tmp_path / "a", cache), start(tmp_path / "b", tmp_path / "file" / "cannot be made")]
    assert list(map(means, runs)) == [first, first]
    np.testing.assert_allclose(means(start(tmp_path, cache, NUMBA_CPU_NAME="generic")), first, rtol=1e-11)


def test_the_cache_keeps_to_its_size(tmp_path, monkeypatch):
    monkeypatch.setenv("STOCHPOP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiler, "CACHE_BYTES", 12_000)
    for k in range(12):
        function = compiler.compiled(f"constant {k}", lambda code, k=k: code.cell(code.table, 0).set(k), 1)
        function(result := np.zeros(1))
        assert result[0] == k
    assert sum(file.stat().st_size for file in (tmp_path / "kernels").iterdir()) == pytest.approx(
        8000, abs=4000
    )
