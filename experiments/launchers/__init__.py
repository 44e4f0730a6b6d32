"""Where a run's tasks are computed."""

from experiments.launchers.base import InProcess, Launcher
from experiments.launchers.slurm import CpuJobs, Slurm
from experiments.launchers.workers import Workers

__all__ = ["CpuJobs", "InProcess", "Launcher", "Slurm", "Workers"]
