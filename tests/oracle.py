"""A plain NumPy stepper, written from the formulas and sharing no code with the kernel."""

import numpy as np

from tests.support import paths_of, plan_of, written


def increments(noises, t_end, dt, paths, seed=1):
    """The Wiener increments that the kernel uses for this seed: [step][noise][path]."""
    equations = {f"dw{j}": f"dW{j}" for j in range(noises)}
    start = {key[1:]: 0 for key in equations}
    plan = plan_of(written(equations, start, t_end=t_end, dt=dt, save_every=dt, seed=seed))
    return np.diff(paths_of(plan, paths), axis=0)


def integrate(step, history, dt, dw):
    """`step(t, x, past, dw)` returns the next state; `past(lag)` is the state at t - lag."""
    x = np.empty((len(dw) + 1, len(history(0.0)), dw.shape[-1]))
    x[0] = np.array(history(0.0))[:, None]
    for n in range(len(dw)):

        def past(lag, n=n):
            position = n - lag / dt
            if position < -1e-7:
                return np.array(history(position * dt))[:, None]
            low = int(position + 1e-7)
            return x[low] + (position - low) * (x[min(low + 1, n)] - x[low])

        x[n + 1] = step(n * dt, x[n], past, dw[n])
    return x
