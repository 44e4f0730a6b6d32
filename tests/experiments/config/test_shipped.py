import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest

from experiments.config import shipped
from tests.experiments.harness import ROOT, run

pytestmark = pytest.mark.usefixtures("toy")


def test_every_config_is_listed_and_can_be_printed_to_start_from(capsys):
    assert run("--list") == 0
    names = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert len(names) == len(list((ROOT / "configs").rglob("*.yaml"))) and "papers/bike" in names
    assert run("risk", "--show") == 0
    assert capsys.readouterr().out == (ROOT / "configs/risk.yaml").read_text()


def test_a_users_own_file_outranks_a_shipped_name_but_a_stray_folder_does_not():
    Path("risk").write_text("study: toy_study.Powers")
    Path("ensemble").mkdir()
    assert shipped.resolve(Path("risk")) == Path("risk")
    assert shipped.resolve(Path("ensemble")) == ROOT / "configs/ensemble.yaml"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [([], "papers/bike"), (["ensembel"], "--list"), (["nothing", "--show"], "They are: direction")],
)
def test_a_wrong_name_points_to_the_right_ones(arguments, message, capsys):
    assert run(*arguments) == 2 and message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "package"), [(["primer"], "pyro-ppl"), (["risk", "--launcher=Slurm"], "submitit")]
)
def test_a_missing_extra_says_how_to_get_it(arguments, package, monkeypatch, capsys):
    real = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util,
        "find_spec",
        lambda name, *rest: None if name in ("pyro", "submitit") else real(name, *rest),
    )
    assert run(*arguments) == 2 and f"pip install {package}" in capsys.readouterr().err
    assert not Path("runs").exists()


def test_help_and_the_list_need_no_heavy_import():
    program = "import sys, experiments.run as r; r.main(['--list']); print(*sys.modules)"
    found = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).split()
    assert not {"torch", "pandas", "numpy"} & set(found)


def test_commands_need_none_of_torchs_private_functions_and_short_names_need_no_audit():
    Path("c.yaml").write_text(
        "study: risk\ndata: {bundled: [sp500]}\ndays: 5\nmodels: {a: HistoricalSimulation}"
    )
    program = """
import sys, torch.utils.backend_registration as private
del private._setup_privateuseone_for_python_backend
from experiments.run import main
assert main(["primer", "--print-config"]) == main(["ensemble", "--print-config"]) == 0
assert "gpfin_torch.testing" not in sys.modules
assert main(["c.yaml", "--audit"]) == 0
"""
    subprocess.run(
        [sys.executable, "-c", program], check=True, env=os.environ | {"PYTHONPATH": str(ROOT)}
    )
