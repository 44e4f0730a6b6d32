"""One config in one folder, from its data to its report."""

import json
import platform
import time
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

from experiments import terminal
from experiments.config import Config, allow_imports, study_class
from experiments.fingerprint import file_checksum, fingerprint, package_versions, source_digest
from experiments.folder import RunFolder, as_json
from experiments.launchers.jobs import Jobs
from experiments.parts import ResumingExecutor
from experiments.peak_memory import peak_memory_gb
from experiments.report import Report
from experiments.report.page import render
from experiments.study import Result
from gpfin_torch import __version__
from gpfin_torch.errors import require
from gpfin_torch.files import write_atomically


class Run:
    """A config, bound to its folder and to the present content of its files."""

    def __init__(self, config: Config, folder: RunFolder) -> None:
        self.config, self.folder = config, folder
        self._began = time.perf_counter()
        self._report: Report | None = None
        for key, path in config.files.items():
            require(
                path.is_file(), f"{key}: {path} is not a file. Check the path, or see docs/data.md."
            )
        self.identity: dict[str, Any] = {
            "settings": config.settings(),
            "data": {key: file_checksum(path) for key, path in config.files.items()},
            "code": fingerprint([config.study, source_digest("gpfin_torch")]),
        }

    @cached_property
    def data(self) -> Any:
        """What the study loaded."""
        data = self.config.study.load(self.config.seed)
        for key, path in self.config.files.items():
            require(
                file_checksum(path) == self.identity["data"][key],
                f"{path} changed during the run. Run the command again with --update.",
            )
        return data

    def release_data(self) -> None:
        """Free the data's memory until it is next needed."""
        vars(self).pop("data", None)

    def check(self, mode: str | None) -> bool:
        """Fail on bad input, with nothing written. Says whether there is work to do."""
        self.config.launcher.check(
            self.config.resolved["device"], self.config.resolved["memory_gb"]
        )
        self.folder.check(self.identity, mode)
        if (
            mode != "overwrite"
            and self.folder.identity() == self.identity
            and self.folder.finished()
        ):
            return False
        need = self.config.study.need(self.data)
        capacity = self.config.launcher.capacity(self.config.resolved["device"])
        require(
            need.bytes <= capacity,
            f"The largest fit needs about {need.bytes / 2**30:,.1f} GB, and there are "
            f"{capacity / 2**30:,.1f}. {need.advice}",
        )
        return True

    def start(self, mode: str | None = None) -> None:
        """Hand what remains to the launcher."""
        if not self.check(mode):
            return
        with self.folder.lock():
            if self.claim(mode):
                self.config.launcher.launch(self)
        self.release_data()

    def claim(self, mode: str | None) -> bool:
        """Make the locked folder this run's. False if its jobs are in the queue already."""
        self.folder.check(self.identity, mode)
        if queued := Jobs(self.folder).in_queue():
            same = mode != "overwrite" and self.folder.identity() == self.identity
            require(
                self.config.launcher.detaches and same,
                f"{self.folder.path} has jobs in the queue. Wait for them, or cancel them: "
                f"scancel {' '.join(sorted({job.partition('_')[0] for job in queued}))}",
            )
            return False
        if mode == "overwrite":
            self.folder.forget_tasks()
        self.folder.claim(self.identity, self.config.as_yaml())
        return True

    def wait(self) -> Report | None:
        """The report, or None if the work goes on elsewhere."""
        self.config.launcher.wait(self)
        if self._report is None and self.folder.finished():
            self._report = rebuild_report(self.folder)
        return self._report

    def finish(self, device: str | None = None) -> None:
        """Compute whatever is missing, in this process, and publish. The caller holds the lock."""
        config = self.config
        with terminal.progress_bars() as progress:
            device = device or config.resolved["device"]
            executor = ResumingExecutor(self.folder, progress, device, config.resolved["memory_gb"])
            result = config.study.run(self.data, executor, config.seed)
        devices = sorted({each for stage in executor.log.values() for each in stage["devices"]})
        record = self.record() | {
            "device": ", ".join(devices) or str(executor.resources.device),
            "timings": {
                "seconds": round(time.perf_counter() - self._began, 1),
                "stages": executor.log,
            },
            "peak_memory_gb": round(peak_memory_gb(), 2),
            "memory_retries": executor.memory_retries,
        }
        # The report sees what a later rebuild will see.
        stored = Result(json.loads(as_json(result.metrics)), result.tables, record | result.record)
        self._report = config.study.report(stored)
        self.folder.publish(result, record, render(self._report, stored.record))

    def record(self) -> dict[str, Any]:
        """What `run.json` says of how the run came about."""
        config = self.config
        return {
            "study": config.resolved["study"],
            "import_paths": config.resolved["import_paths"],
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "seed": config.seed,
            "notes": [],
            "jitter": {},
            "not_converged": [],
            "versions": {"gpfin_torch": __version__, "python": platform.python_version()}
            | package_versions(),
            "data": {
                key: {"path": str(path), "sha256": self.identity["data"][key]}
                for key, path in config.files.items()
            },
        }


def rebuild_report(folder: RunFolder) -> Report:
    """Write `report.html` from the stored result. It needs neither the data nor the parts."""
    result = folder.read()
    allow_imports(result.record["import_paths"], folder.path)
    if "sweep" in result.record:
        from experiments.sweep import compare  # That module runs sweeps through this one.

        report = compare(result)
    else:
        report = study_class(result.record["study"]).report(result)
    write_atomically(folder.path / "report.html", render(report, result.record).encode())
    return report
