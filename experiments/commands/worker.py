"""One worker's share of one stage, or the final collection. Launchers start it in a new process."""

import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from experiments.commands.computation import Computation
from experiments.config.loading import load_config
from experiments.launchers.jobs import COLLECT, Jobs, Share
from experiments.runs import terminal
from experiments.runs.folder import RunFolder
from experiments.runs.task_store import ResumingExecutor
from gpfin_torch.errors import require
from gpfin_torch.tasks import Arrays, Stage

_LOCK_WAIT = 600


class _ShareDoneError(Exception):
    """Leaves the study once this worker's tasks are stored."""


class _ShareExecutor(ResumingExecutor):
    share: Share

    def run(self, stage: Stage[Any]) -> Sequence[Arrays]:
        if stage.name != self.share.stage:
            return super().run(stage)
        self.run_some(stage, self.share.tasks(len(stage.tasks), stage.chain))
        raise _ShareDoneError


def work(path: str, stage: str, index: int, count: int, device: str) -> None:
    """Do a share of the run in the folder, and leave word of how it ended."""
    folder, share = RunFolder(Path(path)), Share(stage, index, count)
    try:
        run = Computation(load_config(folder.config_path(), []), folder)
        require(
            run.identity == folder.identity(),
            "The data or the code changed after the run was started. Start it again.",
        )
        if stage == COLLECT:
            with folder.lock(_LOCK_WAIT):
                run.finish(device)
        else:
            with terminal.progress_bars() as progress, suppress(_ShareDoneError):
                executor = _ShareExecutor(
                    folder, progress, device, run.config.resolved["memory_gb"]
                )
                executor.share = share
                run.config.study.run(run.data, executor, run.config.seed)
    except Exception as error:
        Jobs(folder).report(share, "".join(traceback.format_exception_only(error)).strip())
        raise
    Jobs(folder).report(share, "")


if __name__ == "__main__":
    _path, _stage, _index, _count, _device = sys.argv[1:]
    work(_path, _stage, int(_index), int(_count), _device)
