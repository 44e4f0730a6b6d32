"""`--check`: read a config's data, say what was understood, and stop."""

import warnings

from experiments.config.loading import Config
from experiments.report.content import counted
from experiments.runs import terminal
from gpfin_torch.data.reading.summary import readings
from gpfin_torch.errors import Caution, DataWarning

_MOST_LINES = 30


def check(config: Config) -> None:
    """Nothing is computed or written. Bad input raises, as it would in a run."""
    with readings() as tables, warnings.catch_warnings(action="ignore", category=DataWarning):
        try:
            data = config.study.load(config.seed)
        finally:  # What was understood before an error often explains it.
            for table in tables:
                terminal.say(f"{table.key}: {table.name}, {counted(table.rows, 'row')}")
                _say_some([f"  {column}: {what}" for column, what in table.columns.items()])
    described = config.study.describe(data)
    notes = [
        *(note for table in tables for note in table.notes),
        *getattr(data, "notes", ()),
        *described,
    ]
    notes = list(dict.fromkeys(notes))
    _say_some([note for note in notes if not isinstance(note, Caution)])
    cautions = [note for note in notes if isinstance(note, Caution)]
    for caution in cautions:
        terminal.say(f"Warning: {caution}")
    terminal.say(
        f"The data were read, with {counted(len(cautions), 'warning')}. Nothing was computed."
    )


def _say_some(lines: list[str]) -> None:
    for line in lines[:_MOST_LINES]:
        terminal.say(line)
    if len(lines) > _MOST_LINES:
        terminal.say(f"  and {len(lines) - _MOST_LINES:,} more")
