import numpy as np
import pandas as pd
import pytest

from gpfin_torch import InputError
from gpfin_torch.data import PriceData
from tests.samples import garch_prices

FRAME = garch_prices(100).rename_axis("Date").reset_index(name="Close")


def test_wide_long_and_newest_first_agree_and_holidays_are_counted():
    wide = FRAME.assign(Other=FRAME["Close"].mask(FRAME.index == 7) * 2)
    long = wide.melt("Date", var_name="name", value_name="price")[::-1]
    first = PriceData(close=["Close", "Other"]).load(wide)
    second = PriceData(close="price", series="name").load(long)
    for name in ("Close", "Other"):
        pd.testing.assert_series_equal(first.series[name], second.series[name])
    assert len(first.series["Other"]) == 99 and first.notes == (
        "Other: 1 days without a price were skipped.",
    )


@pytest.mark.parametrize(
    ("spoilt", "message"),
    [
        (FRAME.assign(Close=FRAME["Close"].pct_change()), "looks like returns"),
        (FRAME.assign(Close=1 + FRAME["Close"].pct_change()), "looks like returns"),
        (FRAME.assign(Close=np.where(FRAME.index == 4, 0, FRAME["Close"])), "row 5: Close is 0"),
        (pd.concat([FRAME, FRAME[:1].assign(Close=9)]), "row 101: 2010-01-01 appears twice"),
    ],
)
def test_what_is_not_a_price_series_is_refused(spoilt, message):
    with pytest.raises(InputError, match=message):
        PriceData().load(spoilt)
