"""The months that a model can forecast."""

from typing import TypeAlias

import pandas as pd

from gpfin_torch.data import Panel
from gpfin_torch.data.calendar import parse_month
from gpfin_torch.errors import require

Month: TypeAlias = str | pd.Period


def forecast_period(
    panel: Panel, needed: int, start: Month | None, end: Month | None
) -> tuple[pd.Period, pd.Period]:
    """The first and last month to forecast, after `needed` months. By default all that are left."""
    earliest = panel.first + needed
    require(
        earliest <= panel.last,
        f"A window of {needed} months needs at least {needed + 2} months of data, but the "
        f"panel gives {panel.first - 1} to {panel.last}. Shorten model.window.",
    )
    first = earliest if start is None else parse_month(start, "test_start")
    last = panel.last if end is None else parse_month(end, "test_end")
    require(
        first >= earliest,
        f"Too few months for a window of {needed} before {first}: the first month that can be "
        f"forecast is {earliest}. Start later, or shorten model.window.",
    )
    require(
        first <= last <= panel.last,
        f"{first} to {last} is not a period within the panel, which ends in {panel.last}. "
        "Change test_start or test_end.",
    )
    return first, last
