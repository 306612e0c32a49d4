import numpy as np
import pytest

from stochpop.engine.batch import WIDTH
from stochpop.engine.codegen.compiler import compiled
from stochpop.engine.codegen.elementary import VECTORISED

RANDOM = np.random.default_rng(0)
SPECIAL = [
    0.0,
    -0.0,
    1,
    -1,
    2,
    -2,
    0.5,
    np.inf,
    -np.inf,
    np.nan,
    5e-324,
    1e-310,
    1.7e308,
    709.7,
    709.9,
    -745,
    -746,
]
SPREAD = np.concatenate(
    [RANDOM.uniform(-740, 709, 20_000), RANDOM.normal(size=20_000), 10 ** RANDOM.uniform(-320, 308, 20_000)]
)


def on_lanes(name, *arguments):
    def write(code):
        with code.loop(0, code.argument(0)) as k:
            cells = [code.cell(code.argument(1 + n), k) for n in range(len(arguments))]
            cells[0].set(VECTORISED[name](*(cell.get() for cell in cells)))

    vectors = -(-len(arguments[0]) // WIDTH)
    padded = [np.resize(np.asarray(argument, float), vectors * WIDTH) for argument in arguments]
    compiled(f"test of {name}", write, WIDTH)(np.array([vectors, *(array.ctypes.data for array in padded)]))
    return padded[0][: len(arguments[0])]


@pytest.mark.parametrize("name", ["exp", "log", "tanh", "sinh", "cosh"])
def test_functions_are_good_to_a_few_units_in_the_last_place(name):
    x = np.concatenate([SPREAD, SPECIAL, 1 + RANDOM.normal(size=1000) * 1e-8])
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(x)
    np.testing.assert_allclose(on_lanes(name, x), expected, rtol=5 * 2.0**-52, atol=1e-323)


def test_powers_are_good_to_the_rounding_of_their_logarithm():
    x, y = 10 ** RANDOM.uniform(-6, 6, 20_000), RANDOM.uniform(-12, 12, 20_000)
    assert (np.abs(on_lanes("pow", x, y) / x**y - 1) < (4 + 3 * np.abs(y * np.log(x))) * 2.0**-52).all()


def test_powers_have_their_special_values():
    x, y = (grid.ravel() for grid in np.meshgrid([0, 1, -2, 2, np.nan, np.inf], [0, 1, 2, 3, -1, 0.5]))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(on_lanes("pow", x, y), x**y, rtol=1e-15)
