"""Files that format 1 wrote. They are never regenerated: every later release must open them."""

import json
import shutil

import pytest

import stochpop
from stochpop.sweeps import measures
from tests.support import ROOT

STORED = ROOT / "tests" / "stored"


def assert_holds(new, old, path=""):
    """Every key that was stored is still there, with the same number."""
    if isinstance(old, dict):
        for key in old.keys() - {"versions", "message", "reason", "summary", "note", "method"}:
            assert_holds(new[key], old[key], f"{path}.{key}")
    elif isinstance(old, list):
        for a, b in zip(new, old, strict=True):
            assert_holds(a, b, path)
    else:
        assert new == (pytest.approx(old, rel=1e-8, abs=1e-12) if isinstance(old, float) else old), path


@pytest.mark.parametrize("source", ["experiment.yaml", "report.json"])
def test_a_stored_experiment_and_its_report_give_the_stored_report(source):
    assert_holds(
        json.loads(stochpop.simulate(STORED / source).to_json()),
        json.loads((STORED / "report.json").read_bytes()),
    )


def test_a_stored_checkpoint_is_picked_up_whole(tmp_path, monkeypatch):
    (stored,) = STORED.glob("stochpop-sweep-*.jsonl")
    shutil.copy(stored, tmp_path / f".{stored.name}")
    monkeypatch.setattr(measures, "MEASURES", {})
    points = stochpop.sweep(STORED / "experiment.yaml", checkpoint=tmp_path).cases[0].points
    assert [point.deterministic.verdict for point in points] == ["unstable", "stable"]


def test_the_public_names_are_these():
    functions = {"load", "simulate", "check_stability", "check_conditions", "sweep", "save"}
    assert {name for name in dir(stochpop) if getattr(stochpop, name)} == functions | {
        "Experiment",
        "InputError",
        "RunError",
        "__version__",
    }
