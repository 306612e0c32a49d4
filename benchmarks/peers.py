"""Euler-Maruyama in the tools that a user would pick instead.

Each function prepares a run and returns it, or None if the tool cannot express the model. A run returns the
first state's final values and does nothing else: no saved times, no statistics, no check.
"""

import math
import shutil
import subprocess
import tempfile
from pathlib import Path

import numba
import numpy as np

CHUNK = 8192  # NumPy's temporaries then stay in the cache


def _lookups(work):
    return (
        work.lookups()
        if work.lag
        else (np.zeros(1), *np.zeros((2, work.steps), np.int64), np.zeros(work.steps))
    )


def _numba_step(work, normal):
    terms, h, root = numba.njit(work.terms, inline="always", error_model="numpy"), work.dt, math.sqrt(work.dt)

    def one(x, past, source):
        f, g = terms(x, past)
        return (x[0] + f * h + g * root * normal(source),)

    def two(x, past, source):
        f0, f1, g0, g1 = terms(x, past)
        return x[0] + f0 * h + g0 * root * normal(source), x[1] + f1 * h + g1 * root * normal(source)

    def three(x, past, source):
        f0, f1, f2, g0, g1, g2 = terms(x, past)
        first = x[0] + f0 * h + g0 * root * normal(source)
        return first, x[1] + f1 * h + g1 * root * normal(source), x[2] + f2 * h + g2 * root * normal(source)

    return numba.njit((one, two, three)[len(work.start) - 1], inline="always", error_model="numpy")


def _prange(work, paths, normal):
    step, start, steps, delayed = _numba_step(work, normal), work.start, work.steps, work.delayed or 0
    has_lag, tables = work.lag is not None, _lookups(work)

    @numba.njit(parallel=True, fastmath=True, error_model="numpy")
    def run(sources, history, earlier, later, weight):
        final, mask = np.empty(paths), len(history) - 1
        for chunk in numba.prange(len(sources)):
            source, ring = sources[np.int64(chunk)], history.copy()
            for path in range(chunk * paths // len(sources), (chunk + 1) * paths // len(sources)):
                x, past = start, 0.0
                ring[:] = history
                for n in range(steps):
                    if has_lag:
                        ring[n & mask] = x[delayed]
                        past = ring[earlier[n]] + weight[n] * (ring[later[n]] - ring[earlier[n]])
                    x = step(x, past, source)
                final[path] = x[0]
        return final

    sources = numba.typed.List(
        [np.random.Generator(np.random.SFC64(k)) for k in range(numba.get_num_threads())]
    )
    tables = (tables[0], tables[1].astype(np.uint64), tables[2].astype(np.uint64), tables[3])
    return lambda: run(sources, *tables)


def prange(work, paths):
    """With numba's own per-thread generator, as its documentation shows."""
    return _prange(work, paths, numba.njit(lambda source: np.random.standard_normal(), inline="always"))


def prange_ziggurat(work, paths):
    """With one of NumPy's fastest generators for each thread."""
    return _prange(work, paths, numba.njit(lambda source: source.standard_normal(), inline="always"))


def numpy(work, paths):
    (history, earlier, later, weight), size = _lookups(work), len(work.start)

    def chunk(count, random):
        x, ring, past = (
            [np.full(count, value) for value in work.start],
            np.repeat(history[:, None], count, 1),
            None,
        )
        normals = np.empty((size, count))
        for n in range(work.steps):
            if work.lag:
                ring[n % len(ring)] = x[work.delayed]
                past = ring[earlier[n]]
                past = past + weight[n] * (ring[later[n]] - past) if abs(weight[n]) > 1e-9 else past
            terms = work.terms(x, past)
            random.standard_normal(out=normals)
            normals *= math.sqrt(work.dt)
            for i in range(size):
                normals[i] *= terms[size + i]
                x[i] += terms[i] * work.dt
                x[i] += normals[i]
        return x[0]

    random = np.random.Generator(np.random.SFC64(0))
    return lambda: np.concatenate([chunk(min(CHUNK, paths - k), random) for k in range(0, paths, CHUNK)])


def _jax():
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax, jax.numpy


def jax_scan(work, paths):
    (jax, jnp), (history, *tables), size = _jax(), _lookups(work), len(work.start)

    def step(carry, given):
        (x, ring), (n, key, earlier, later, weight) = carry, given
        terms = work.terms(x, ring[earlier] + weight * (ring[later] - ring[earlier]) if work.lag else None)
        normals = jax.random.normal(key, (size, paths)) * math.sqrt(work.dt)
        x = tuple(x[i] + terms[i] * work.dt + terms[size + i] * normals[i] for i in range(size))
        return (x, ring.at[(n + 1) % len(history)].set(x[work.delayed]) if work.lag else ring), None

    @jax.jit
    def run(key):
        start = tuple(jnp.full(paths, value) for value in work.start), jnp.repeat(history[:, None], paths, 1)
        return jax.lax.scan(
            step, start, (jnp.arange(work.steps), jax.random.split(key, work.steps), *tables)
        )[0][0][0]

    compiled = run.lower(jax.random.key(0)).compile()
    return lambda: np.asarray(compiled(jax.random.key(0)))


def diffrax(work, paths):
    if work.lag:
        return None
    (jax, jnp), size = _jax(), len(work.start)
    import diffrax as dx
    import lineax

    def terms(y):
        return jnp.stack(work.terms(y.reshape(size, paths), None))

    @jax.jit
    def run(key):
        noise = dx.ControlTerm(
            lambda t, y, _: lineax.DiagonalLinearOperator(terms(y)[size:].ravel()),
            dx.UnsafeBrownianPath((size * paths,), key),
        )
        equation = dx.MultiTerm(dx.ODETerm(lambda t, y, _: terms(y)[:size].ravel()), noise)
        start = jnp.repeat(jnp.array(work.start), paths)
        solved = dx.diffeqsolve(
            equation, dx.Euler(), 0, work.t_end, work.dt, start, max_steps=None, adjoint=dx.ForwardMode()
        )
        return solved.ys[-1, :paths]

    compiled = run.lower(jax.random.key(0)).compile()
    return lambda: np.asarray(compiled(jax.random.key(0)))


def sdeint(work, paths):
    if work.lag:
        return None
    from sdeint import itoEuler

    size, times, random = (
        len(work.start),
        np.linspace(0, work.t_end, work.steps + 1),
        np.random.default_rng(0),
    )

    def drift(y, t):
        return np.array(work.terms(y, None)[:size])

    def noise(y, t):
        return np.diag(work.terms(y, None)[size:])

    return lambda: np.array(
        [itoEuler(drift, noise, np.array(work.start), times, generator=random)[-1, 0] for _ in range(paths)]
    )


def xppaut(work, paths):
    """One process runs all paths, as a range over a parameter that nothing uses."""
    if not shutil.which("xppaut"):
        return None
    noises = ",".join(f"w{k + 1}" for k in range(len(work.start)))
    options = (
        f"@ meth=euler,dt={work.dt!r},total={work.t_end}"
        f",njmp={work.steps},bound=1e9,delay={13 if work.lag else 0}\n"
        f"@ range=1,rangeover=k,rangestep={paths - 1},rangelow=0,rangehigh=1"
        f",rangereset=no,maxstor={4 * paths}"
    )

    def run():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "m.ode").write_text(f"par k=0\nwiener {noises}\n{work.xpp}\n{options}\ndone\n")
            subprocess.run(["xppaut", "m.ode", "-silent"], cwd=folder, check=True, capture_output=True)
            rows = np.loadtxt(Path(folder, "output.dat"))
        return rows[rows[:, 0] > work.t_end / 2, 1]

    return run
