"""A grid over config keys: one run for each combination, and a table that compares them."""

import itertools
import json
import math
import re
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.commands.runner import Run, compare
from experiments.config.loading import Config, build_config
from experiments.report import Report, Table
from experiments.report.page import render
from experiments.runs import terminal
from experiments.runs.fingerprint import fingerprint
from experiments.runs.folder import RunFolder, as_json
from experiments.study import Result
from gpfin_torch.errors import TaskError, require
from gpfin_torch.files import write_atomically

MOST_RUNS = 1000


def run_sweep(config: Config, folder: RunFolder, mode: str | None) -> Report | None:
    """Run every combination. Gives the comparison, or None while some are still on a cluster."""
    count = math.prod(map(len, config.sweep.values()))
    require(count <= MOST_RUNS, f"sweep has {count:,} combinations. The limit is {MOST_RUNS:,}.")
    grid = itertools.product(*config.sweep.values())
    points = {
        _name(point): point
        for point in (dict(zip(config.sweep, each, strict=True)) for each in grid)
    }
    configs = {name: _sub_config(config, point) for name, point in points.items()}

    def run_of(name: str) -> Run:
        return Run(configs[name], RunFolder(folder.path / "runs" / name))

    whole = Run(Config(config.resolved, {}, config.study, config.launcher), folder)
    whole.identity |= {
        "settings": config.settings() | {"sweep": True},
        "code": "",
        "grid": list(points),
    }
    folder.check(whole.identity, mode)
    for name in points:
        run_of(name).check(mode)

    with folder.lock():
        folder.claim(whole.identity, config.as_yaml())
        write_atomically(folder.work / "sweep.json", as_json(list(points)))
        runs = {name: run_of(name) for name in points}
        if mode == "overwrite":
            # All at the start, so that the runs still share what they now compute.
            for run in runs.values():
                with run.folder.lock():
                    run.claim(mode)
            folder.forget_tasks()
            mode = None
        for number, (name, run) in enumerate(runs.items(), start=1):
            terminal.say(f"Run {number} of {len(runs)}: {name}")
            run.start(mode)
        summaries = _summaries(runs)
        if len(summaries) < len(runs):
            return None
        frames = [
            table.frame.assign(
                **{key: _text(value) for key, value in points[name].items()}, run=name
            )
            for name, table in summaries.items()
        ]
        comparison = pd.concat(frames, ignore_index=True)
        measures = [column for column in comparison if column not in (*config.sweep, "run")]
        formats = {key: spec for table in summaries.values() for key, spec in table.formats.items()}
        result = Result(
            {
                "runs": {
                    name: {"settings": points[name], "metrics": _metrics(runs[name])}
                    for name in runs
                }
            },
            {"comparison": comparison[[*config.sweep, *measures, "run"]]},
            {"sweep": config.sweep, "formats": formats},
        )
        report = compare(result)
        folder.publish(result, whole.record(), render(report, whole.record()))
    return report


def sub_folders(folder: RunFolder) -> list[RunFolder]:
    """The runs of the sweep in this folder, if it holds one."""
    listing = folder.work / "sweep.json"
    identity = folder.identity()
    if not (listing.is_file() and identity and identity["settings"].get("sweep")):
        return []
    return [RunFolder(folder.path / "runs" / name) for name in json.loads(listing.read_text())]


def _summaries(runs: dict[str, Run]) -> dict[str, Table]:
    summaries, failures = {}, []
    for name, run in runs.items():
        try:
            if report := run.wait():
                summaries[name] = report.summary
        except TaskError as error:
            failures.append(f"{name}: {error}")
    if failures:
        raise TaskError("\n".join(failures))
    return summaries


def _metrics(run: Run) -> Any:
    return json.loads((run.folder.path / "metrics.json").read_bytes())


def _sub_config(config: Config, point: dict[str, Any]) -> Config:
    overrides = [f"--{key}={_text(value)}" for key, value in point.items()]
    return build_config(config.resolved | {"sweep": None}, overrides, Path(), "sweep")


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _name(point: dict[str, Any]) -> str:
    readable = "_".join(f"{key.rpartition('.')[2]}-{_text(value)}" for key, value in point.items())
    return f"{re.sub(r'[^A-Za-z0-9_.]+', '-', readable)[:60].strip('-.')}-{fingerprint(point)[:6]}"
