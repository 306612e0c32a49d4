"""Redraws the pictures of the manual: make pictures"""

import re
import tempfile
from pathlib import Path

from PIL import Image

import stochpop

HERE, WIDTH = Path(__file__).parent, 720

with tempfile.TemporaryDirectory() as scratch:
    example = Path(scratch, "hutchinson.yaml")
    example.write_text(
        re.findall("```yaml\n(.*?)```", (HERE.parents[1] / "README.md").read_text("utf-8"), re.S)[0], "utf-8"
    )
    for name, report, plot in (
        ("hutchinson", stochpop.simulate(example), "paths"),
        ("corollary", stochpop.sweep("allee-sweep-growth-delay"), "theorems"),
        ("hopf", stochpop.sweep("predator-prey-sweep-allee"), "bifurcation"),
    ):
        stochpop.save(report, Path(scratch, name))
        with Image.open(Path(scratch, name, f"{plot}.png")) as image:
            image.thumbnail((WIDTH, 2 * WIDTH), Image.Resampling.LANCZOS)
            image.convert("RGB").save(HERE / f"{name}.png", optimize=True)
