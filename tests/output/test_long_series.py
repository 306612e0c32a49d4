import stochpop
from stochpop import storage
from stochpop.report import series
from tests.support import cli


def test_series_held_as_arrays_and_files_held_on_disk_give_the_same_bytes(folder, monkeypatch):
    settings = {"simulate.t_end": 5, "simulate.paths": 40, "simulate.extinction": {"x": 1}}
    written = stochpop.save(stochpop.simulate(stochpop.load("logistic", settings)), "plain", plot_format=None)
    monkeypatch.setattr(series, "LONG", 7)
    monkeypatch.setattr(storage, "HELD_BYTES", 100)
    result = cli("simulate", "plain/report.json", "--out", "compact", "--json")
    assert result.stdout_bytes == (folder / "plain/report.json").read_bytes()
    assert all((folder / "compact" / path.name).read_bytes() == path.read_bytes() for path in written)
