"""The best that a user could write for an accurate mean: tuned loops of order 1 and 2, and diffrax.

Each function prepares a run with so many steps between saved times and so many paths. The run returns the
mean and the variance of one sample, as [time][state]; a sample is a path, or the mean of an antithetic pair.
"""

import math
from dataclasses import replace

import numba
import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

SAVES = 50
inline = numba.njit(inline="always", error_model="numpy", fastmath=True)


def _stepper(work, order):
    """Euler's step, or the explicit one of weak order 2 in Kloeden and Platen (1992) for diagonal noise."""
    terms, n = inline(work.terms), len(work.start)

    def euler(x, past, later, w, area, h):
        now, new = terms(x, past), x
        for i in range(n):
            new = tuple_setitem(new, i, x[i] + now[i] * h + now[n + i] * w[i])
        return new

    crosses = work.name == "predator-prey"  # elsewhere each noise depends on its own state alone

    def platen(x, past, later, w, area, h):
        now, drifted, root = terms(x, past), x, math.sqrt(h)
        for i in range(n):
            drifted = tuple_setitem(drifted, i, x[i] + now[i] * h)
        guess = drifted
        for i in range(n):
            guess = tuple_setitem(guess, i, drifted[i] + now[n + i] * w[i])
        end, new = terms(guess, later), x
        for i in range(n):
            g = now[n + i]
            up = terms(tuple_setitem(drifted, i, drifted[i] + g * root), later)[n + i]
            down = terms(tuple_setitem(drifted, i, drifted[i] - g * root), later)[n + i]
            value = x[i] + (now[i] + end[i]) * (h / 2) + (up + down + 2 * g) * w[i] / 4
            value += (up - down) * (w[i] * w[i] - h) * (0.25 / root)
            if crosses:
                k = 1 - i
                up = terms(tuple_setitem(x, k, x[k] + now[n + k] * root), past)[n + i]
                down = terms(tuple_setitem(x, k, x[k] - now[n + k] * root), past)[n + i]
                value += (up + down - 2 * g) * w[i] / 4
                value += (up - down) * (w[i] * w[k] + area * h * (i - k)) * (0.25 / root)
            new = tuple_setitem(new, i, value)
        return new

    return inline(euler if order == 1 else platen), crosses


def loop(work, order):
    """With NumPy's ziggurat in each thread. Order 2 runs antithetic pairs."""
    (step, crosses), start, n = _stepper(work, order), work.start, len(work.start)
    has_lag, delayed, paired = work.lag is not None, work.delayed or 0, order == 2

    @inline
    def read(ring, earlier, later, weight, k):
        return ring[earlier[k]] + weight[k] * (ring[later[k]] - ring[earlier[k]]) if has_lag else 0.0

    @numba.njit(parallel=True, fastmath=True, error_model="numpy")
    def run(sources, samples, each, h, history, earlier, later, weight):
        sums, mask, root = np.zeros((len(sources), 2, SAVES, n)), len(history) - 1, math.sqrt(h)
        for chunk in numba.prange(len(sources)):
            source, ring, other = sources[np.int64(chunk)], history.copy(), history.copy()
            own = np.zeros((2, SAVES, n))
            for _ in range(samples // len(sources)):
                x = y = w = v = start
                if has_lag:
                    ring[:], other[:] = history, history
                for save in range(SAVES):
                    for k in range(save * each, (save + 1) * each):
                        for i in range(n):
                            w = tuple_setitem(w, i, root * source.standard_normal())
                            v = tuple_setitem(v, i, -w[i])
                        area = math.copysign(1.0, source.random() - 0.5) if paired and crosses else 0.0
                        if has_lag:
                            ring[k & mask], other[k & mask] = x[delayed], y[delayed]
                        ends = (
                            read(ring, earlier, later, weight, k),
                            read(ring, earlier, later, weight, k + 1),
                        )
                        x = step(x, ends[0], ends[1], w, area, h)
                        if paired:
                            ends = (
                                read(other, earlier, later, weight, k),
                                read(other, earlier, later, weight, k + 1),
                            )
                            y = step(y, ends[0], ends[1], v, -area, h)
                    for i in range(n):
                        value = (x[i] + y[i]) / 2 if paired else x[i]
                        own[0, save, i] += value
                        own[1, save, i] += value * value
            sums[chunk] = own
        return sums

    threads = numba.get_num_threads()
    sources = numba.typed.List([np.random.Generator(np.random.SFC64(k)) for k in range(threads)])

    def prepare(each, samples):
        steps, h = each * SAVES, work.t_end / (each * SAVES)
        tables = np.zeros(1), *np.zeros((2, steps + 1), np.int64), np.zeros(steps + 1)
        if has_lag:
            tables = replace(work, t_end=work.t_end + h, steps=steps + 1).lookups()
        tables = tables[0], tables[1].astype(np.uint64), tables[2].astype(np.uint64), tables[3]

        def go():
            mean, square = run(sources, samples, each, h, *tables).sum(axis=0) / (
                samples // threads * threads
            )
            return mean, square - mean**2

        return go

    return prepare


def diffrax(work, solver):
    """Its solvers other than Euler's are for Stratonovich's form, to which the drift is converted."""
    import jax

    jax.config.update("jax_enable_x64", True)
    import diffrax as dx
    import jax.numpy as jnp
    import lineax

    n, times = len(work.start), jnp.arange(1, SAVES + 1) * (work.t_end / SAVES)
    area = dx.SpaceTimeLevyArea if "RK" in solver else dx.BrownianIncrement

    def terms(y):
        return jnp.stack(work.terms(y.reshape(n, -1), None))

    def drift(t, y, _):
        now, correction = terms(y), []
        for i in range(n * (solver != "Euler")):
            along = jnp.zeros_like(now[n:]).at[i].set(now[n + i]).ravel()
            correction.append(jax.jvp(terms, (y,), (along,))[1][n + i] / 2)
        return (now[:n] - (jnp.stack(correction) if correction else 0)).ravel()

    def prepare(each, samples):
        @jax.jit
        def run(key):
            noise = dx.ControlTerm(
                lambda t, y, _: lineax.DiagonalLinearOperator(terms(y)[n:].ravel()),
                dx.UnsafeBrownianPath((n * samples,), key, area),
            )
            solved = dx.diffeqsolve(
                dx.MultiTerm(dx.ODETerm(drift), noise),
                getattr(dx, solver)(),
                0,
                work.t_end,
                work.t_end / (each * SAVES),
                jnp.repeat(jnp.array(work.start), samples),
                saveat=dx.SaveAt(
                    ts=times, fn=lambda t, y, _: (y.reshape(n, -1).mean(1), y.reshape(n, -1).var(1))
                ),
                max_steps=None,
                adjoint=dx.ForwardMode(),
            )
            return solved.ys

        compiled = run.lower(jax.random.key(0)).compile()
        return lambda: tuple(map(np.asarray, compiled(jax.random.key(0))))

    return prepare
