import numpy as np
import pytest
from scipy import stats

import stochpop
from stochpop.engine.batch import WIDTH
from stochpop.engine.codegen.compiler import compiled
from stochpop.engine.processes.wiener import Purpose, steps_per_draw, words, write_normals
from tests.oracle import increments
from tests.support import bundled

MASK = 2**64 - 1


def draws(seed, vectors, noises):
    """Yields [vector][step][noise][lane], again and again."""
    generators = np.zeros((vectors, 2, 4, WIDTH), np.uint64)
    generators[:, 0] = words(seed, Purpose.NOISE, 0, vectors * WIDTH, 4).reshape(4, -1, WIDTH).swapaxes(0, 1)
    normals, draw = (
        np.empty((vectors, steps_per_draw(WIDTH), noises, WIDTH)),
        compiled("normals", write_normals, WIDTH),
    )
    while True:
        draw(np.array([generators.ctypes.data, normals.ctypes.data, vectors, noises, 0, 0]))
        yield normals


def test_the_variates_are_box_muller_on_xoshiro256():
    state = words(7, Purpose.NOISE, 0, 1, 4)[:, 0].tolist()

    def word():
        a, b, c, d = state
        total = (a + d) & MASK
        state[:] = a ^ d ^ b, b ^ c ^ a, (c ^ a ^ (b << 17)) & MASK, ((d ^ b) << 45 | (d ^ b) >> 19) & MASK
        return (((total << 23 | total >> 41) & MASK) + a) & MASK

    for first, second in next(draws(7, 1, 500))[0, :, :, 0].reshape(-1, 2):
        radius = np.sqrt(-2 * np.log(((word() >> 12) + 0.5) * 2.0**-52))
        angle = (word() >> 12) * 2.0**-52 * np.pi / 2
        assert np.abs([first, second]) == pytest.approx(
            radius * np.array([np.cos(angle), np.sin(angle)]), abs=1e-14
        )


def test_moments_and_tails_are_normal_out_beyond_five_sigma():
    source, rounds, levels = draws(1, 64, 32), 1000, np.array([3, 4, 4.5, 5, 5.5])
    sample = next(source).ravel().copy()
    assert stats.kstest(sample, "norm").pvalue > 1e-3
    powers, far = np.zeros(4), []
    for k in range(rounds):
        z = next(source).ravel()
        far.append(z[np.abs(z) > 3])
        if k < 100:
            powers += [z.mean(), (z * z).mean(), (z * z * z).mean(), np.square(z * z).mean()]
    assert (
        np.abs(powers / 100 - [0, 1, 0, 3]) < 4 * np.sqrt(np.array([1, 2, 15, 96]) / 100 / len(sample))
    ).all()
    far, expected = np.concatenate(far), rounds * len(sample) * stats.norm.sf(levels)
    assert expected[3] > 70
    for sign in (1, -1):
        assert (np.abs((sign * far > levels[:, None]).sum(axis=1) - expected) < 4 * np.sqrt(expected)).all()


@pytest.mark.parametrize("power", [1, 2])
def test_no_correlation_across_steps_paths_noises_or_neighbouring_seeds(power):
    z, other = (increments(3, 200, 1, 2000, seed) ** power for seed in (1, 2))
    pairs = [(z[:-k], z[k:]) for k in (1, 2, 4)] + [(z[..., :-k], z[..., k:]) for k in (1, 2, WIDTH)]
    pairs += [
        (z[:, 0], z[:, 1]),
        (z[:, 1], z[:, 2]),
        (z, other),
        (z[..., 1:], other[..., :-1]),
        (z[0, :, 1:], z[0, :, :-1]),
    ]
    for a, b in pairs:
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 4 / np.sqrt(a.size)


def test_results_do_not_depend_on_threads_and_paths_do_not_depend_on_their_number():
    experiment = bundled("selous", t_end=5, paths=3000, samples=1000)
    one, two = (stochpop.simulate(experiment, threads=n) for n in (1, 2))
    assert one.to_json() == two.to_json()
    many = one.cases[0].states["N"].samples
    assert (
        stochpop.simulate(bundled("selous", t_end=5, paths=10, samples=10)).cases[0].states["N"].samples
        == many[:10]
    )
    assert len({path[-1] for path in many}) == 1000
