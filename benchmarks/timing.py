"""One rule for timing everything, and tables."""

import time

REPEATS, REPEAT_SECONDS = 5, 12.0


def once(function):
    started = time.perf_counter()
    result = function()
    return time.perf_counter() - started, result


def best(function, seconds=REPEAT_SECONDS):
    """The shortest of up to five runs, stopping when the next would overrun `seconds`; and the result."""
    times = []
    while len(times) < REPEATS and sum(times) + min(times, default=0) <= seconds:
        elapsed, result = once(function)
        times.append(elapsed)
    return min(times), result


def best_in_turns(*functions):
    """The shortest of five runs of each. They take turns, so that a slow spell of the machine hits all."""
    return [min(own) for own in zip(*([once(f)[0] for f in functions] for _ in range(REPEATS)), strict=True)]


def header(*names):
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |",
        flush=True,
    )


def against(ratio, target, at_most=False):
    met = ratio <= target if at_most else ratio >= target
    return f"{ratio:.3g} ({'met' if met else 'MISSED'}: at {'most' if at_most else 'least'} {target:g})"
