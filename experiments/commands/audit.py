"""`--audit`: a study is run as it is, then with its later data altered, and the results compared."""

import inspect
import sys
import warnings
from pathlib import Path

import pandas as pd

from experiments.commands.computation import run_from_scratch
from experiments.config.loading import Config, load_config
from experiments.runs import terminal
from gpfin_torch.data.calendar import parse_day
from gpfin_torch.errors import DataWarning, InputError, LeakError, require
from gpfin_torch.testing import altered_after, first_change

# Each table of forecasts or positions, and its column of the last day that a row may depend on.
_AUDITED = {
    "forecasts": "origin",
    "weights": "origin",
    "contributions": "origin",
    "returns": "date",
}
_NO_ORIGINS = "--audit needs a walk-forward study: one whose table `forecasts` has an `origin`."


def audit(source: Path, overrides: list[str], day: str | None) -> None:
    """Raise `LeakError` at the first earlier row that changes. Nothing is stored or reused."""
    config = load_config(source, overrides)
    require(config.study.walks_forward, _NO_ORIGINS)
    require(not config.sweep, "--audit takes one run. Add --sweep=null.")
    cutoff = None if day is None else parse_day(day, "--cutoff")

    def afresh() -> dict[str, pd.DataFrame]:
        # What a class or its module kept from the run before would hide a leak, or fake one.
        _forget_modules(config.resolved["import_paths"])
        return _tables(load_config(source, overrides))

    terminal.say("Run 1 of 3: the data as they are.")
    with altered_after(None):
        before = afresh()
    cutoff = _checked_cutoff(before, cutoff)
    for number, direction in enumerate((1, -1), start=2):
        terminal.say(f"Run {number} of 3: the data after {cutoff:%Y-%m-%d} altered.")
        with (
            altered_after(cutoff, direction) as altered,
            warnings.catch_warnings(action="ignore", category=DataWarning),
        ):
            try:
                after = afresh()
            except InputError as error:
                raise InputError(f"The study refused the altered data: {error}") from None
        _compare(before, after, cutoff)

    counts = [f"{(before[name][_AUDITED[name]] <= cutoff).sum():,} of {name}" for name in before]
    terminal.say(f"The audit passed. No row up to {cutoff:%Y-%m-%d} changed: {', '.join(counts)}.")
    for key, path in config.files.items():
        if path not in altered:
            terminal.say(f"Not altered, and so not audited: {key}, {path}.")


def _compare(
    before: dict[str, pd.DataFrame], after: dict[str, pd.DataFrame], cutoff: pd.Timestamp
) -> None:
    changes = [
        (*change, name)
        for name in before
        if (change := first_change(before[name], after[name], _AUDITED[name], cutoff))
    ]
    if changes:
        _, what, name = min(changes, key=lambda change: change[0])
        raise LeakError(
            f"The audit failed. With only the data after {cutoff:%Y-%m-%d} altered, this row of "
            f"{name} changed:\n  {what}\nThe study sees the future, draws unseeded random numbers, "
            "or keeps an outcome in a column other than `realised`."
        )
    require(
        not before["forecasts"].equals(after["forecasts"]),
        "Altering the data changed nothing, even after the cut-off, so the audit shows nothing. "
        "Read the data through a class of gpfin_torch.data, or give an earlier --cutoff.",
    )


def _forget_modules(folders: list[str]) -> None:
    """Have the user's modules imported anew."""
    for name, module in list(sys.modules.items()):
        file = Path(vars(module).get("__file__") or "") if inspect.ismodule(module) else Path()
        ours = name.partition(".")[0] in ("__main__", "experiments", "gpfin_torch")
        roots = [name.partition(".")[0] + ending for ending in ("", ".py")]
        if not ours and any(
            file.is_relative_to(Path(each, root)) for each in folders for root in roots
        ):
            del sys.modules[name]


def _tables(config: Config) -> dict[str, pd.DataFrame]:
    # A stored task would hide what it reads on the side.
    with terminal.progress_bars() as progress:
        tables = run_from_scratch(config, progress).tables
    require("origin" in tables.get("forecasts", ()), _NO_ORIGINS)
    return {name: _dated(tables[name], name) for name in _AUDITED if len(tables.get(name, ()))}


def _dated(table: pd.DataFrame, name: str) -> pd.DataFrame:
    column = _AUDITED[name]
    days = table.get(column)
    if days is not None and isinstance(days.dtype, pd.PeriodDtype):
        days = days.dt.end_time.dt.normalize()
    require(
        pd.api.types.is_datetime64_dtype(days),
        f"--audit needs a column `{column}` of dates in the table `{name}`.",
    )
    return table.assign(**{column: days})


def _checked_cutoff(tables: dict[str, pd.DataFrame], cutoff: pd.Timestamp | None) -> pd.Timestamp:
    require("forecasts" in tables and tables["forecasts"]["origin"].notna().any(), _NO_ORIGINS)
    origins = pd.DatetimeIndex(tables["forecasts"]["origin"].dropna().unique()).sort_values()
    if cutoff is None:
        return origins[(len(origins) - 1) // 2]
    require(cutoff >= origins[0], f"--cutoff is before the first origin, {origins[0]:%Y-%m-%d}.")
    # A leak of a day or two shows only if the data change straight after an origin.
    return origins[origins <= cutoff][-1]
