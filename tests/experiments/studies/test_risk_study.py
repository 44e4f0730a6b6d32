from pathlib import Path

import pandas as pd
import pytest

from tests.experiments.harness import ROOT, assert_same_results, run, stored
from tests.samples import garch_prices

SMALL = [ROOT / "configs/risk.yaml", "--data.path=prices.csv"]
GPS = "--models={ours: {class_path: CalibratedGP, init_args: {neighbours: 20}}, paper: PiecewiseGP}"


@pytest.fixture(autouse=True)
def prices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"Close": garch_prices(560), "Other": garch_prices(560, 1)}).to_csv(
        "prices.csv", index_label="Date"
    )


def test_several_series_and_levels_with_tomorrows_forecast():
    assert run(*SMALL, "--days=30", "--data.close=[Close, Other]", "--out=out") == 0
    table, metrics = stored("out", "forecasts.parquet"), stored("out", "metrics.json")
    assert len(table) == 6 * 2 * 2 * 31 and table["realised"].isna().sum() == 6 * 2 * 2
    rows = table.query("model == 'garch_t' and series == 'Other' and level == 0.025").dropna()
    loss = ((0.025 - (rows["realised"] < rows["var"])) * (rows["realised"] - rows["var"])).mean()
    assert metrics["series"]["Other"]["0.025"]["garch_t"]["pinball"] == pytest.approx(loss)
    assert Path("out/report.html").read_text().count("<img") == 4


def test_the_accelerator_gives_the_cpus_results(accelerator):
    for out, device in (("device", accelerator), ("cpu", "cpu")):
        assert run(*SMALL, GPS, "--days=0", f"--device={device}", f"--out={out}") == 0
    assert_same_results("device", "cpu", ["forecasts"])


@pytest.mark.parametrize(
    ("option", "message"),
    [("--days=750", "Set days to 59 or fewer"), ("--levels=[0.99]", "such as 0.01")],
)
def test_bad_settings_are_explained(option, message, capsys):
    assert run(*SMALL, option) == 2 and message in capsys.readouterr().err
