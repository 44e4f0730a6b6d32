"""SLURM job arrays, through submitit."""

import math
import os
import shlex
import shutil
import subprocess
from dataclasses import astuple
from functools import partial
from typing import Any

from experiments.launchers.base import Launcher, Work, python_path
from experiments.launchers.jobs import COLLECT, Jobs, Share
from experiments.launchers.watch import watch
from gpfin_torch.errors import InputError, TaskError, require
from gpfin_torch.extras import require_extra

_MOST_REQUEUES = 50
_POLL_SECONDS = 5
# The user's defaults, and the variables that tell sbatch which cluster to talk to.
_KEPT = ("SBATCH_", "SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT")
_OWN_OPTIONS = {"array", "dependency", "error", "output", "signal"}


class Slurm(Launcher):
    """One job array for each stage, each waiting for the last, then a job that writes the result.

    A job that is pre-empted or runs out of time is requeued, and skips what it had finished.

    Args:
        partition: The partition.
        account: The account to charge.
        gpus: GPUs for each job: 1, or 0 to compute on CPUs.
        cpus: CPUs for each job.
        memory_gb: Host memory for each job.
        minutes: The time limit of each job.
        width: The number of jobs in each array.
        wait: Whether to stay and show progress, instead of returning at once.
        setup: Shell lines to run first in each job, such as `module load cuda`.
        options: Further `sbatch` options, such as `{constraint: a100}`.
    """

    detaches = True

    def __init__(
        self,
        partition: str | None = None,
        account: str | None = None,
        gpus: int = 1,
        cpus: int = 4,
        memory_gb: int = 16,
        minutes: int = 240,
        width: int = 8,
        wait: bool = False,
        setup: list[str] | None = None,
        options: dict[str, str | int] | None = None,
    ) -> None:
        require(
            gpus in (0, 1), "launcher.gpus must be 0 or 1. For more GPUs, raise launcher.width."
        )
        require(
            min(cpus, memory_gb, minutes, width) > 0,
            "launcher.cpus, memory_gb, minutes and width must be positive.",
        )
        taken = ", ".join(sorted(_OWN_OPTIONS & set(options or ())))
        require(not taken, f"launcher.options cannot set {taken}: the chain of jobs depends on it.")
        # To sbatch, a variable outranks the script, so those for what the config sets are dropped.
        named = {"partition": partition, "account": account}
        fixed = [key for key in named if named[key]] + [*(options or ()), *_OWN_OPTIONS]
        fixed += ["timelimit", "mem_per_node", "gres", "array_inx", "no_requeue"]
        self._overridden_variables = {f"SBATCH_{key.upper().replace('-', '_')}" for key in fixed}
        self.gpus, self.width, self.waits, self.memory_gb = gpus, width, wait, memory_gb
        self.parameters = {
            "partition": partition,
            "account": account,
            "cpus_per_task": cpus,
            "mem": f"{memory_gb}G",
            "time": minutes,
            "signal_delay_s": min(90, 15 * minutes),
            "array_parallelism": width,
            "wckey": None,
            "stderr_to_stdout": True,
            "setup": [
                f"export SRUN_CPUS_PER_TASK={cpus}",  # Some versions of srun do not inherit it.
                *(setup or []),
                f"export PYTHONPATH={shlex.quote(python_path())}${{PYTHONPATH:+:$PYTHONPATH}}",
            ],
            "additional_parameters": {"kill-on-invalid-dep": "yes", "requeue": True}
            | (options or {}),
        }

    def check(self, device: str, memory_gb: float | None) -> None:
        require_extra("cluster")
        _require_programs("sbatch", "srun")
        allowed = ("auto", "cuda", "cuda:0") if self.gpus else ("auto", "cpu")
        require(
            device in allowed,
            f"device is {device}, but launcher.gpus is {self.gpus}. Use {' or '.join(allowed)}.",
        )
        super().check("cpu", memory_gb)

    def capacity(self, device: str) -> float:
        return (
            math.inf if self.gpus else self.memory_gb * 2**30
        )  # The GPUs cannot be seen from here.

    def launch(self, run: Work) -> None:
        from submitit.core.utils import FailedJobError, FailedSubmissionError

        arrays: list[str] = []
        try:
            for stage in [*run.stages, COLLECT]:
                arrays.append(self._submit(run, stage, arrays[-1] if arrays else None))
        except BaseException as error:
            if arrays and shutil.which("scancel"):  # Half a chain would never finish.
                subprocess.run(["scancel", *arrays], check=False)
            if isinstance(error, FailedJobError | FailedSubmissionError):
                raise InputError(f"launcher: SLURM refused the job: {error}") from None
            raise

    def wait(self, run: Work) -> None:
        jobs = Jobs(run.folder)
        if not run.folder.finished():
            _require_programs("squeue")  # Without it, jobs that are waiting would look cancelled.
        if self.waits and jobs.in_queue():
            watch(run.folder, jobs.in_queue, _POLL_SECONDS)
        waiting = jobs.in_queue()
        if not run.folder.finished() and (failures := jobs.failures(waiting)):
            raise TaskError("\n".join(failures))

    def _submit(self, run: Work, stage: str, after: str | None) -> str:
        import submitit

        collects = stage == COLLECT
        gpus, count = (0, 1) if collects else (self.gpus, self.width)
        executor = submitit.SlurmExecutor(run.folder.jobs, max_num_timeout=_MOST_REQUEUES)
        executor.update_parameters(
            **self.parameters,
            job_name=f"gpfin-{stage}",
            # Partitions of GPUs often refuse jobs that ask for none, so collecting asks too.
            gres="gpu:1" if self.gpus else None,
            dependency=f"afterok:{after}" if after else None,
        )
        shares = [Share(stage, index, count) for index in range(count)]
        # A job that was given a GPU and cannot see it should fail, not crawl on its CPUs.
        device = "cuda:0" if gpus else "cpu"
        folder = str(run.folder.path.absolute())
        # Inside an allocation, its SLURM variables would leak into the jobs.
        kept = {name: value for name, value in os.environ.items() if name.startswith(_KEPT)}
        with submitit.helpers.clean_env():
            os.environ.update(
                {name: kept[name] for name in kept.keys() - self._overridden_variables}
            )
            jobs = executor.submit_array(
                [_Job(run.work, folder, *astuple(share), device) for share in shares]
            )
        logs = {share: job.paths.stdout for share, job in zip(shares, jobs, strict=True)}
        Jobs(run.folder).add(logs, [job.job_id for job in jobs])
        return jobs[0].job_id.partition("_")[0]


def _require_programs(*names: str) -> None:
    for name in names:
        require(
            shutil.which(name),
            f"launcher: Slurm needs {name}, which is not on the PATH. Use a login node of the "
            "cluster, or --launcher=InProcess.",
        )


class _Job(partial[None]):
    """Holds only names, so the job imports users' classes from the config as any run does."""

    def checkpoint(self) -> Any:
        """Tells submitit to requeue. The finished parts are the checkpoint."""
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self)
