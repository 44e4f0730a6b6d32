"""SLURM job arrays, through submitit."""

import math
import os
import re
import shlex
import shutil
import subprocess
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Any

from experiments.launchers.base import Launcher, Work, python_path
from experiments.launchers.jobs import COLLECT, PREPARE, Jobs, Share
from experiments.launchers.watch import watch
from gpfin_torch.errors import InputError, TaskError, require
from gpfin_torch.extras import require_extra

_MOST_REQUEUES = 50
_POLL_SECONDS = 5
# The user's defaults, and the variables that tell sbatch which cluster to talk to.
_KEPT = ("SBATCH_", "SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT")
_OWN_OPTIONS = {"array", "dependency", "error", "output", "signal"}
_GPU_OPTION = re.compile(r"gres.*|.*gpu.*|constraint|nodelist")


@dataclass(frozen=True)
class CpuJobs:
    """The jobs that need no GPU: preparing the data, rivals, portfolios and collecting the result.

    Each key that is left out is that of the other jobs.

    Args:
        partition: Their partition.
        cpus: CPUs for each job.
        memory_gb: Memory for each job.
        minutes: The time limit of each job.
        width: The number of jobs in each array.
        options: Further `sbatch` options. By default the others', without those that choose a GPU.
    """

    partition: str | None = None
    cpus: int | None = None
    memory_gb: int | None = None
    minutes: int | None = None
    width: int | None = None
    options: dict[str, str | int] | None = None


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
        cpu_jobs: The resources of the stages that need no GPU.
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
        cpu_jobs: CpuJobs | None = None,
    ) -> None:
        require(
            gpus in (0, 1), "launcher.gpus must be 0 or 1. For more GPUs, raise launcher.width."
        )
        self.gpus, self.width, self.waits, self.memory_gb = gpus, width, wait, memory_gb
        self.account, self.setup = account, setup or []
        options = {key.replace("_", "-"): value for key, value in (options or {}).items()}
        self._main = CpuJobs(partition, cpus, memory_gb, minutes, width, options)
        given = {key: each for key, each in vars(cpu_jobs or CpuJobs()).items() if each is not None}
        plain = {
            key: each for key, each in options.items() if not (gpus and _GPU_OPTION.fullmatch(key))
        }
        if "partition" in given:
            plain.pop("partition", None)
        self._plain = replace(replace(self._main, options=plain), **given)
        self._may_need_gpus = bool(gpus and not given)
        for jobs in (self._main, self._plain):
            require(
                all(
                    each and each > 0
                    for each in (jobs.cpus, jobs.memory_gb, jobs.minutes, jobs.width)
                ),
                "launcher.cpus, memory_gb, minutes and width must be positive.",
            )
            taken = ", ".join(sorted(_OWN_OPTIONS & set(jobs.options or ())))
            require(
                not taken, f"launcher.options cannot set {taken}: the chain of jobs depends on it."
            )
        self.cluster = str(options.get("clusters") or options.get("cluster") or "")
        require(
            "," not in self.cluster,
            "launcher.options.clusters must name one cluster, since jobs cannot wait for those "
            "of another.",
        )
        self.parameters = self._parameters(self._main)

    def _parameters(self, jobs: Any) -> dict[str, Any]:
        options = {key.replace("_", "-"): value for key, value in jobs.options.items()}
        options |= {"clusters": self.cluster} if self.cluster and "cluster" not in options else {}
        # sbatch refuses a job that asks for memory in two ways.
        sized = options.keys() & {"mem", "mem-per-cpu", "mem-per-gpu"}
        return {
            "partition": jobs.partition,
            "account": self.account,
            "cpus_per_task": jobs.cpus,
            "mem": None if sized else f"{jobs.memory_gb}G",
            "time": jobs.minutes,
            "signal_delay_s": min(90, 15 * jobs.minutes),
            "array_parallelism": jobs.width,
            "wckey": None,
            "stderr_to_stdout": True,
            "setup": [
                f"export SRUN_CPUS_PER_TASK={jobs.cpus}",  # Some versions of srun do not inherit it.
                *self.setup,
                f"export PYTHONPATH={shlex.quote(python_path())}${{PYTHONPATH:+:$PYTHONPATH}}",
                "export PYTHONSAFEPATH=1",  # A user's own folder called `experiments` would hide ours.
            ],
            "additional_parameters": {"kill-on-invalid-dep": "yes", "requeue": True} | options,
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
        run.share_data()
        try:
            for stage in [*run.stages, COLLECT]:
                plain, after = stage in (*run.cpu_stages, COLLECT), arrays[-1] if arrays else None
                try:
                    arrays.append(
                        self._submit(run, stage, after, plain, gpu=bool(self.gpus and not plain))
                    )
                except FailedJobError:
                    if not (plain and self._may_need_gpus):
                        raise
                    # Partitions of GPUs often refuse a job that asks for none.
                    arrays.append(self._submit(run, stage, after, plain=False, gpu=True))
        except BaseException as error:
            if arrays and shutil.which("scancel"):  # Half a chain would never finish.
                subprocess.run(Jobs(run.folder).cancelling(arrays), check=False)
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

    def _submit(self, run: Work, stage: str, after: str | None, plain: bool, gpu: bool) -> str:
        import submitit

        parameters = self._parameters(self._plain) if plain else self.parameters
        count = 1 if stage in (PREPARE, COLLECT) else parameters["array_parallelism"]
        executor = submitit.SlurmExecutor(run.folder.jobs, max_num_timeout=_MOST_REQUEUES)
        executor.update_parameters(
            **parameters,
            job_name=f"gpfin-{stage}",
            gres="gpu:1" if gpu else None,
            dependency=f"afterok:{after}" if after else None,
        )
        shares = [Share(stage, index, count) for index in range(count)]
        # A job that was given a GPU and cannot see it should fail, not crawl on its CPUs.
        device = "cuda:0" if gpu and stage not in (*run.cpu_stages, COLLECT) else "cpu"
        # To sbatch, a variable outranks the script, so those for what the config sets are dropped.
        fixed = [key for key in ("partition", "account") if parameters[key]]
        fixed += [
            *parameters["additional_parameters"],
            *_OWN_OPTIONS,
            "timelimit",
            "mem_per_node",
            "mem_per_cpu",
            "gres",
            "array_inx",
            "no_requeue",
        ]
        overridden = {f"SBATCH_{key.upper().replace('-', '_')}" for key in fixed}
        folder = str(run.folder.path.absolute())
        # Inside an allocation, its SLURM variables would leak into the jobs.
        kept = {name: value for name, value in os.environ.items() if name.startswith(_KEPT)}
        with submitit.helpers.clean_env():
            os.environ.update({name: kept[name] for name in kept.keys() - overridden})
            jobs = executor.submit_array(
                [_Job(run.work, folder, *astuple(share), device) for share in shares]
            )
        logs = {share: job.paths.stdout for share, job in zip(shares, jobs, strict=True)}
        Jobs(run.folder).add(
            logs, [job.job_id for job in jobs], self.cluster or kept.get("SBATCH_CLUSTERS")
        )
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
