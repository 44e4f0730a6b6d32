"""One config in one folder: checking it, handing it to its launcher, and waiting for its report."""

from experiments.commands import worker
from experiments.commands.computation import Computation
from experiments.config.loading import allow_imports, study_class
from experiments.launchers.jobs import Jobs
from experiments.report import Report, Table
from experiments.report.page import render
from experiments.runs.folder import RunFolder
from experiments.study import Result
from gpfin_torch.errors import require
from gpfin_torch.files import write_atomically


class Run(Computation):
    """The `Work` that a launcher is handed."""

    work = staticmethod(worker.work)

    @property
    def stages(self) -> list[str]:
        return self.config.study.stages()

    def check(self, mode: str | None) -> bool:
        """Fail on bad input, with nothing written. Says whether there is work to do."""
        self.config.launcher.check(self.device, self.config.resolved["memory_gb"])
        self.folder.check(self.identity, mode)
        if (
            mode != "overwrite"
            and self.folder.identity() == self.identity
            and self.folder.finished()
        ):
            return False
        need = self.config.study.need(self.data)
        capacity = self.config.launcher.capacity(self.device)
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


def rebuild_report(folder: RunFolder) -> Report:
    """Write `report.html` from the stored result. It needs neither the data nor the parts."""
    result = folder.read()
    allow_imports(result.record["import_paths"], folder.path)
    swept = "sweep" in result.record
    report = compare(result) if swept else study_class(result.record["study"]).report(result)
    write_atomically(folder.path / "report.html", render(report, result.record).encode())
    return report


def compare(result: Result) -> Report:
    """The report of a sweep."""
    comparison = result.tables["comparison"]
    keys = list(result.record["sweep"])
    runs = Table(
        "Runs",
        comparison[[*keys, "run"]].drop_duplicates(),
        caption="Each has its own report under runs/.",
    )
    warning = (
        "All runs are scored on the test period, so the best of them overstates what to expect."
    )
    summary = Table("Comparison", comparison.drop(columns="run"), result.record["formats"])
    return Report(f"Sweep over {', '.join(keys)}", [warning], summary, [runs])
