"""Months and days in settings, the stamp that a month has in tables, and a series' own calendar."""

import re

import numpy as np
import pandas as pd

from gpfin_torch.errors import InputError, require

_RECENT = 120
_STEPS = {"weekly": 10, "fortnightly": 20, "monthly": 45, "quarterly": 135, "yearly": np.inf}


def parse_month(text: str | pd.Period, key: str) -> pd.Period:
    """A month from a setting such as `2009-02`."""
    found = re.fullmatch(r"(\d{4})-(0?[1-9]|1[0-2])(-\d{2})?", str(text))
    if found is None:
        raise InputError(f"{key} is '{text}'. Give a month, as in 2009-02.")
    return pd.Period(year=int(found[1]), month=int(found[2]), freq="M")


def month_end(month: pd.Period) -> pd.Timestamp:
    """The month's last calendar day, which is its stamp in every table."""
    return month.end_time.normalize().as_unit("us")


def parse_day(text: str, key: str) -> pd.Timestamp:
    """A day from a setting such as `2008-12-31`."""
    day = pd.to_datetime(str(text), format="%Y-%m-%d", errors="coerce")
    require(not pd.isna(day), f"{key} is '{text}'. Give a day, as in 2008-12-31.")
    return day


def frequency_of(days: pd.DatetimeIndex) -> str:
    """That of the latest days: daily, seven-day, weekly, fortnightly, monthly, quarterly or yearly."""
    recent = days.unique().sort_values()[-_RECENT:]
    step = np.median((recent[1:] - recent[:-1]).days) if len(recent) > 1 else 1
    if step < 5:
        return "seven-day" if len(_weekdays(recent)) == 7 else "daily"
    return next(name for name, longest in _STEPS.items() if step <= longest)


def next_date(days: pd.DatetimeIndex) -> pd.Timestamp:
    """The date after the last of these ordered days, by their own calendar. Holidays are not known."""
    frequency, recent, last = frequency_of(days), days[-_RECENT:], days[-1]
    if months := {"monthly": 1, "quarterly": 3, "yearly": 12}.get(frequency):
        if np.median(recent.days_in_month - recent.day) > 3:
            return last + pd.DateOffset(months=months)
        end = month_end(last.to_period("M") + months)
        return (
            end if (recent.day == recent.days_in_month).all() else pd.offsets.BDay().rollback(end)
        )
    if weeks := {"weekly": 1, "fortnightly": 2}.get(frequency):
        usual = np.bincount(recent.day_of_week).argmax()
        return last + pd.Timedelta(days=7 * weeks + (usual - last.day_of_week + 3) % 7 - 3)
    open_days = _weekdays(recent)
    following = (last + pd.Timedelta(days=ahead) for ahead in range(1, 8))
    return next(day for day in following if day.day_of_week in open_days)


def _weekdays(days: pd.DatetimeIndex) -> set[int]:
    """The days of the week on which a series usually has a value."""
    counts = np.bincount(days.day_of_week, minlength=7)
    usual = set(np.flatnonzero(counts > counts.max() / 3).tolist())
    return usual if len(usual) >= 5 else usual | set(range(5))
