"""From the command's mode to what it does, and the plain run and its status."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from experiments.commands.check import check
from experiments.commands.finished import FinishedRun, load_run
from experiments.commands.runner import Run, rebuild_report
from experiments.commands.sweep import run_sweep, sub_folders
from experiments.config import shipped
from experiments.config.loading import Config, build_config, load_config
from experiments.launchers.jobs import Jobs
from experiments.report import Report
from experiments.runs import terminal
from experiments.runs.fingerprint import fingerprint
from experiments.runs.folder import RunFolder
from experiments.runs.task_store import stage_progress
from gpfin_torch.errors import TaskError, require

_PLACEMENT = ("--device", "--memory_gb", "--launcher")


def dispatch(
    source: Path,
    overrides: list[str],
    out: Path | None,
    mode: str | None,
    cutoff: str | None,
    export_to: Path | None = None,
) -> None:
    """Act on a config file, or on the run in a folder."""
    stored = source.is_dir() and not overrides and not mode
    if source.is_dir():
        out, source = out or source, RunFolder(source).config_path()
    folder = RunFolder(out or _default_folder(source, overrides))
    if export_to and stored and folder.finished():
        pass  # An export needs neither the data nor the code that made the run.
    elif mode == "status":
        _show_status(folder)
    elif mode == "report":
        terminal.show_report(rebuild_report(folder), folder)
    elif mode == "audit":
        from experiments.commands.audit import audit  # It imports every forecaster.

        audit(source, overrides, cutoff)
    elif mode == "check":
        check(load_config(source, overrides))
    elif mode == "print-config":
        print(load_config(source, overrides).as_yaml(), end="")
    else:
        _run(load_config(source, overrides), folder, mode)
    if export_to:
        terminal.say(f"Wrote {len(load_run(folder.path).export(export_to))} files to {export_to}.")


def run_config(
    config: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    mode: Literal["update", "overwrite"] | None = None,
) -> FinishedRun:
    """Run a config as the command does, or go on with it, and open the result.

    Args:
        config: A YAML file, a shipped config's name, or a config's content.
        out: The run folder. By default one under `runs/`.
        overrides: Values by dotted key, such as `{"model.window": 24}`.
        mode: As the flags `--update` and `--overwrite`.
    """
    require(
        mode in (None, "update", "overwrite"), f"mode is '{mode}'. Give update, overwrite or None."
    )
    flags = [
        f"--{key}={each if isinstance(each, str | Path) else json.dumps(each, default=str)}"
        for key, each in (overrides or {}).items()
    ]
    if isinstance(config, Mapping):
        checked = build_config(dict(config), flags, Path(), "the config")
        digest = fingerprint([checked.settings(), list(map(str, checked.files.values()))])
        default = Path("runs") / f"{checked.resolved['study']}-{digest[:6]}"
    else:
        source = shipped.resolve(Path(config))
        if source.is_dir():
            out, source = out or source, RunFolder(source).config_path()
        checked, default = load_config(source, flags), _default_folder(source, flags)
    folder = RunFolder(Path(out or default))
    if _run(checked, folder, mode) is None:
        raise TaskError(
            f"The jobs were submitted. Call load_run('{folder.path}') when they have ended, or "
            "set launcher.wait to true."
        )
    return load_run(folder.path)


def _default_folder(source: Path, overrides: list[str]) -> Path:
    """runs/NAME, with a suffix for the overrides that change the result."""
    if source.name == "config.yaml" and (source.parent / "run.json").is_file():
        return source.parent
    changes = sorted(each for each in overrides if not each.startswith(_PLACEMENT))
    prefix = "papers-" if source.parent.name == "papers" else ""
    suffix = f"-{fingerprint(changes)[:6]}" if changes else ""
    return Path("runs") / f"{prefix}{source.stem}{suffix}"


def _run(config: Config, folder: RunFolder, mode: str | None) -> Report | None:
    if config.sweep:
        report = run_sweep(config, folder, mode)
    else:
        run = Run(config, folder)
        run.start(mode)
        report = run.wait()
    if report is None:
        terminal.say("Submitted. You can log out. To see progress, or the result when it is there:")
        terminal.say(f"  {folder.command('--status')}")
    else:
        terminal.show_report(report, folder)
    return report


def _show_status(folder: RunFolder) -> None:
    require(folder.identity(), f"{folder.path} holds no run. Give the run's folder.")
    failures = []
    parts = sub_folders(folder)
    for each in parts or [folder]:
        jobs = Jobs(each)
        waiting = jobs.in_queue()
        if each.finished():
            state = "finished"
        elif waiting:
            state = f"{len(waiting)} jobs in the queue"
        elif each.in_use():
            state = "running"
        else:
            state = "stopped; run the same command to go on"
        if not each.finished() and not each.in_use():
            failures += jobs.failures(waiting)
        terminal.say(f"{each.path}: {state}")
        for stage, (done, total) in stage_progress(each).items():
            terminal.say(f"  {stage}: {done} of {total} tasks")
    if failures:
        raise TaskError("\n".join(dict.fromkeys(failures)))
    if folder.finished() and all(each.finished() for each in parts):
        terminal.say(f"Report: {folder.path / 'report.html'}")
    elif parts and all(each.finished() for each in parts):
        terminal.say(f"To compare the runs: {folder.command()}")
