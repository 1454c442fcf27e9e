import datetime

import pytest

from emulator.core.units import MINUTE, SECOND, clock
from emulator.inputs.values import (
    parse_bool,
    parse_count,
    parse_date,
    parse_duration,
    parse_percent,
    parse_price,
    parse_ticker,
    parse_time_of_day,
    symbol_key,
)

DAY = datetime.date(2024, 8, 28)
SPELLINGS = [
    (parse_price, 1_000_100_000, ["1000.1", "$1,000.10", " $ 1 000.10 ", "1000.10 USD"]),
    (parse_price, -10_000, ["-0.01", "-$.01", "$-0.01", "\u22120.01", "-0.01000000"]),
    (parse_price, 50, ["0.00005", "5e-05"]),
    (parse_percent, 10_000_000, ["10", "10%", "10.0 %"]),
    (parse_count, 100, ["100", "0100", "100.0", "+100", "0x64", "1e+02", "1.00E+02"]),
    (parse_count, 1000, ["1,000", "1_000", "1\u00a0000", "1,000.000"]),
    (parse_bool, True, ["true", "YES", "On", "1"]),
    (parse_bool, False, ["False", "no", "N", "0"]),
    (parse_date, DAY, ["2024-08-28", "2024/8/28", "20240828", "8/28/2024", "08-28-24"]),
    (parse_date, DAY, ["Aug 28, 2024", "28-Aug-24", "Wednesday, August 28th 2024", "28AUG2024"]),
    (parse_date, DAY, ["2024-08-28 00:00:00", "8/28/2024 12:00 AM"]),
    (parse_date, datetime.date(2024, 1, 2), ["01/02/2024"]),
    (parse_time_of_day, clock(9, 30), ["9:30", "09:30:00", "9:30 a.m.", "9:30 ET"]),
    (parse_time_of_day, clock(16) + 50_000, ["16:00:00.000050", "4:00:00.00005 PM EDT"]),
    (parse_time_of_day, clock(15, 50, 1) + 483_000_000, ["15:50:01      .483"]),
    (parse_time_of_day, clock(0, 5), ["12:05 AM"]),
    (parse_time_of_day, clock(12), ["12pm"]),
    (parse_duration, 90 * MINUTE, ["1h30m", "1.5 hours", "1 h, 30 min", "5,400s", "1:30:00"]),
    (parse_duration, 1_500_000, ["1.5ms", "1500us", "1500 µs", ".0015s"]),
    (parse_duration, 60 * SECOND, ["60000000000ns"]),
    (parse_duration, 0, ["0", "0s"]),
    (parse_ticker, "BRK A", [" brk  a "]),
    (symbol_key, "BRK.A", ["BRK A", "BRK.A", "BRK/A", "brk-a", " BRK  A "]),
    (symbol_key, "BRKA", ["brka"]),
    (symbol_key, "ABR.PRD", ["ABR$D", "ABR PRD", "ABR.PR.D"]),
]
REFUSALS = [
    (parse_price, "comma may only separate thousands", ["10,50", "0,500", "1.000,10", "1,0000"]),
    (parse_price, "more than 6 decimal places", ["10.1234567"]),
    (parse_price, "not a price", ["", "$", ".", "nan", "10%", "€10", "--1", "1.2.3", "\u0661"]),
    (parse_price, "too large", ["1e30"]),
    (parse_percent, "not a percentage", ["$10", "%"]),
    (parse_count, "negative", ["-1"]),
    (parse_count, "has a fraction", ["100.5"]),
    (parse_count, "may mark thousands", ["1.000"]),
    (parse_count, "may have rounded it", ["1.61E+07"]),
    (parse_bool, "neither true nor false", ["maybe", ""]),
    (parse_date, "not a US date", ["28/08/2024", "01.02.2024"]),
    (parse_date, "no such day", ["2023-02-29", "2024-13-01"]),
    (parse_date, "not a date", ["Aug 2024", "2024828", "2024-08-28 10:00", "45532"]),
    (parse_time_of_day, "no such time", ["24:00", "9:60", "9:30:60", "13:00 PM"]),
    (parse_time_of_day, "write Eastern time", ["930", "9", "9.30", "9:30 CT", "14:30Z"]),
    (parse_time_of_day, "finer than a nanosecond", ["9:30:00.0000000001"]),
    (parse_duration, "needs a unit", ["5", "0.5"]),
    (parse_duration, "write it like", ["-5s", "5 weeks", "1h30", "5:00", "", "1,5s"]),
    (parse_duration, "finer than a nanosecond", ["0.5ns"]),
    (parse_ticker, "not a ticker", ["", "=A1", "A\x1b[0m"]),
]


def one_case_per_text(groups):
    return [(parse, outcome, text) for parse, outcome, texts in groups for text in texts]


@pytest.mark.parametrize(("parse", "value", "text"), one_case_per_text(SPELLINGS))
def test_spellings(parse, value, text):
    assert parse(text) == value


@pytest.mark.parametrize(("parse", "cause", "text"), one_case_per_text(REFUSALS))
def test_refusals_quote_the_value(parse, cause, text):
    with pytest.raises(ValueError, match=cause) as caught:
        parse(text)
    assert repr(text) in str(caught.value)


def test_a_huge_value_gets_a_short_message():
    with pytest.raises(ValueError, match=r"^'9{64}\.\.\.' is longer than 64 characters$"):
        parse_price("9" * 10_000)
