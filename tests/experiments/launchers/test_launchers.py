import os
import shutil
import subprocess
import time
from pathlib import Path

import pytest
import torch

from experiments.launchers import Workers
from tests.experiments.harness import ROOT, assert_same_results, computed, run, stored

needs_cluster = pytest.mark.skipif(
    not (os.environ.get("SLURM_CONF") or os.environ.get("GPFIN_TEST_SLURM"))
    or not shutil.which("sbatch"),
    reason="no SLURM cluster",
)
SLURM = [
    "--launcher=Slurm",
    "--launcher.gpus=0",
    "--launcher.cpus=1",
    "--launcher.memory_gb=2",
    "--launcher.width=2",
]


def test_workers_import_a_users_study_and_show_its_error(toy, capsys):
    Path("fail-5").touch()
    assert run(toy, "--launcher=Workers") == 1
    message = capsys.readouterr().err
    assert "powers-1 failed: ArithmeticError: 5 is unlucky" in message
    assert "Traceback" in Path(message.split("log: ")[1].strip()).read_text()
    Path("fail-5").unlink()
    assert run(toy, "--launcher=Workers", "--launcher.count=1") == 0
    assert stored("runs/toy", "metrics.json")["total"] == 91
    assert computed("runs/toy") == {"powers": 0, "shifts": 0}


def test_workers_take_one_gpu_each(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 3)
    assert Workers().devices("auto") == ["cuda:0", "cuda:1", "cuda:2"]
    assert Workers(2).devices("cuda:1") == ["cuda:1", "cuda:1"]


def test_slurm_without_sbatch_is_a_clear_error(toy, monkeypatch, capsys):
    monkeypatch.setenv("PATH", "")
    assert run(toy, *SLURM) == 2 and "needs sbatch" in capsys.readouterr().err


def fake_programs(*names):
    for name in names:
        Path(name).write_text("#!/bin/sh\nenv > environment\nexit 1\n")
        Path(name).chmod(0o755)


def test_slurm_without_srun_is_a_clear_error(toy, monkeypatch, capsys):
    fake_programs("sbatch")
    monkeypatch.setenv("PATH", str(Path.cwd()))
    assert run(toy, *SLURM) == 2 and "needs srun" in capsys.readouterr().err
    assert not Path("runs").exists()


def test_sbatch_sees_the_clusters_variables_but_not_an_allocations(toy, monkeypatch):
    fake_programs("sbatch", "srun")
    monkeypatch.setenv("PATH", str(Path.cwd()), prepend=os.pathsep)
    for name in ("SLURM_CONF", "SBATCH_QOS", "SLURM_MEM_PER_CPU", "SBATCH_TIMELIMIT"):
        monkeypatch.setenv(name, "marked")
    assert run(toy, *SLURM) == 2
    seen = {line for line in Path("environment").read_text().splitlines() if "=marked" in line}
    assert seen == {"SLURM_CONF=marked", "SBATCH_QOS=marked"}


HANGING_KERNEL = """
import itertools, os, pathlib, time
from gpfin_torch.kernels import InverseLinearKernel

calls = itertools.count()

class Hanging(InverseLinearKernel):
    def correlation(self, distance):
        if os.environ.get("SLURM_ARRAY_TASK_ID") == "1" and next(calls) > 100:
            while pathlib.Path("hang").exists():
                pathlib.Path("hanging").touch()
                time.sleep(0.1)
        return super().correlation(distance)
"""


@needs_cluster
def test_a_cluster_run_with_a_preemption_equals_a_local_run(toy, capsys):
    Path("my_kernel.py").write_text(HANGING_KERNEL)
    Path("hang").touch()
    study = [
        ROOT / "configs/ensemble.yaml",
        "--model.window=4",
        "--simulate={stocks: 40, months: 24}",
    ]
    study += ["--model.expert.kernel=my_kernel.Hanging", "--memory_gb=0.0001"]
    submit = [*study, *SLURM, "--out=on cluster"]
    assert run(*submit) == 0 and "You can log out" in capsys.readouterr().out
    jobs = stored("on cluster/work/jobs", "jobs.json")
    assert run(*submit) == 0 and stored("on cluster/work/jobs", "jobs.json") == jobs
    assert run(*study, "--out=on cluster") == 2 and "scancel" in capsys.readouterr().err
    for _ in range(600):
        if Path("hanging").exists():
            break
        time.sleep(0.5)
    subprocess.run(["scancel", "--signal=USR2", jobs[1]["id"]], check=True)
    time.sleep(5)
    Path("hang").unlink()

    assert run(*submit, "--launcher.wait=true") == 0 and run(*study, "--out=local") == 0
    assert "Requeued" in Path(jobs[1]["log"]).read_text()
    assert not any(computed("on cluster").values())
    assert_same_results("on cluster", "local", atol=0)


@needs_cluster
def test_a_failed_cluster_task_shows_its_error_and_log(toy, capsys):
    assert run(toy, *SLURM, "--launcher.partition=nowhere") == 2
    assert "SLURM refused the job" in capsys.readouterr().err
    Path("fail-2").touch()
    assert run(toy, *SLURM, "--launcher.wait=true") == 1
    capsys.readouterr()
    assert run(toy, "--status") == 1
    message = capsys.readouterr().err
    assert "powers-0 failed: ArithmeticError: 2 is unlucky" in message
    assert Path(message.split("log: ")[1].strip()).is_file()
