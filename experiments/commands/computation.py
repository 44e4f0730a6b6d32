"""What any process can do with a config and its folder: load, compute and publish."""

import json
import platform
import tempfile
import time
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from rich.progress import Progress

from experiments.config.loading import Config
from experiments.report import Report
from experiments.report.content import with_warnings
from experiments.report.page import render
from experiments.runs import terminal
from experiments.runs.fingerprint import file_checksum, fingerprint, package_versions, source_digest
from experiments.runs.folder import RunFolder, as_json
from experiments.runs.peak_memory import peak_memory_gb
from experiments.runs.prepared import forget_data, store_data, stored_data
from experiments.runs.task_store import ResumingExecutor
from experiments.study import Result
from gpfin_torch import __version__
from gpfin_torch.errors import Caution, require


class Computation:
    """A config, bound to its folder and to the present content of its files."""

    is_worker = False

    def __init__(self, config: Config, folder: RunFolder) -> None:
        self.config, self.folder = config, folder
        self.device: str = config.resolved["device"]
        self._began = time.perf_counter()
        self._report: Report | None = None
        for key, path in config.files.items():
            require(
                path.exists(), f"{key}: {path} is not a file. Check the path, or see docs/data.md."
            )
        self.identity: dict[str, Any] = {
            "settings": config.settings(),
            "data": {key: file_checksum(path) for key, path in config.files.items()},
            "code": fingerprint([config.study, source_digest("gpfin_torch")]),
        }

    @cached_property
    def data(self) -> Any:
        """What the study loaded."""
        if self.is_worker and (data := stored_data(self.folder, self.identity)) is not None:
            return data
        data = self.config.study.load(self.config.seed)
        for key, path in self.config.files.items():
            require(
                file_checksum(path) == self.identity["data"][key],
                f"{path} changed during the run. Run the command again with --update.",
            )
        return data

    def prepare(self) -> None:
        """Store the loaded data, if the study's workers share them."""
        if self.config.study.stores_data:
            store_data(self.folder, self.identity, self.data)

    def release_data(self) -> None:
        """Free the data's memory until it is next needed."""
        vars(self).pop("data", None)

    def finish(self, device: str | None = None) -> None:
        """Compute whatever is missing, in this process, and publish. The caller holds the lock."""
        config = self.config
        with terminal.progress_bars() as progress:
            memory_gb = config.resolved["memory_gb"]
            executor = ResumingExecutor(self.folder, progress, device or self.device, memory_gb)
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
        notes = result.record.get("notes", ())
        record["cautions"] = [note for note in notes if isinstance(note, Caution)]
        # The report sees what a later rebuild will see.
        stored = Result(json.loads(as_json(result.metrics)), result.tables, record | result.record)
        self._report = with_warnings(config.study.report(stored), stored.record)
        self.folder.publish(result, record, render(self._report, stored.record))
        forget_data(self.folder)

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


def run_from_scratch(config: Config, progress: Progress) -> Result:
    """The study's result, by way of a folder that holds no stored task and is then removed."""
    with tempfile.TemporaryDirectory() as path:
        folder, placement = RunFolder(Path(path)), config.resolved
        folder.claim({}, "")
        executor = ResumingExecutor(folder, progress, placement["device"], placement["memory_gb"])
        return config.study.run(config.study.load(config.seed), executor, config.seed)
