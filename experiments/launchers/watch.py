"""Progress bars for work that other processes are doing."""

import time
from collections.abc import Callable

from rich.progress import TaskID

from experiments.runs import terminal
from experiments.runs.folder import RunFolder
from experiments.runs.task_store import stage_progress


def watch(
    folder: RunFolder, busy: Callable[[], object], seconds: float, stage: str | None = None
) -> None:
    """Show one stage, or all of them, until `busy` says no."""
    bars: dict[str, TaskID] = {}
    with terminal.progress_bars() as progress:
        while True:
            still_busy = busy()
            for name, (done, total) in stage_progress(folder).items():
                if stage in (None, name):
                    if name not in bars:
                        bars[name] = progress.add_task(name, total=total, completed=done)
                    progress.update(bars[name], completed=done)
            if not still_busy:
                return
            time.sleep(seconds)
