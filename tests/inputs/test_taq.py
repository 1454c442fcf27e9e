import datetime

import pytest

from emulator.core.errors import InputError
from emulator.core.units import MILLISECOND, clock
from emulator.inputs.taq import Quote, QuoteSide, Trade, read_quotes, read_trades

DAY = datetime.date(2024, 8, 28)
TIME = clock(9, 30, 1) + 250 * MILLISECOND
QUOTES = "DT,EX,BID,BIDSIZ,OFR,OFRSIZ,SYMBOL\n"
TRADES = "DT,EX,SYMBOL,COND,SIZE,PRICE,CORR\n"


@pytest.mark.parametrize(
    "text",
    [
        QUOTES + "2024-08-28 09:30:01.250,K,10.01,3,0,0,BRK A\n",
        QUOTES + "8/28/2024 9:30:01.25 AM,EDGX,10.01,3,10.05,0,brk a\n",
        QUOTES + "2024-08-28T13:30:01.250Z,K,10.01,3,NA,NA,BRK A\n",
        QUOTES + "2024-08-28 09:30:01.250-04:00,K,10.01,3,,,BRK A\n",
        "DATE,TIME_M,EX,BID,BIDSIZ,ASK,ASKSIZ,SYM_ROOT,SYM_SUFFIX\n"
        "20240828,9:30:01.250000000,K,10.01,3,0,0,BRK,A\n",
    ],
)
def test_a_one_sided_quote(saved, text):
    assert list(read_quotes(saved(text))) == [
        Quote(2, DAY, TIME, "BRK A", "edgx", QuoteSide(10_010_000, 3), None)
    ]


def test_the_daily_layout_has_packed_times_a_footer_and_no_date(saved):
    path = saved(
        "Time|Exchange|Symbol|Sale Condition|Trade Volume|Trade Price|Trade Correction Indicator\n"
        "093001250000000|D|NA|@  I|5|10.005|00\n"
        "END|20240828|1||||\n"
    )
    assert list(read_trades(path)) == [
        Trade(2, None, TIME, "NA", "finra", 10_005_000, 5, False, False)
    ]


@pytest.mark.parametrize(
    ("conditions", "sets_last_sale", "is_report"),
    [
        *((codes, True, False) for codes in ("", "NA", "@", "F", "O", "5", "@6 X")),
        *((codes, False, False) for codes in ("F I", "t", "4 B", "Z")),
        *((codes, False, True) for codes in ("Q", "@ M")),
    ],
)
def test_sale_conditions(saved, conditions, sets_last_sale, is_report):
    [trade] = read_trades(saved(f"{TRADES}2024-08-28 10:00,N,A,{conditions},100,10,0\n"))
    assert (trade.sets_last_sale, trade.is_official_report) == (sets_last_sale, is_report)


def test_corrected_and_cancelled_prints_are_left_out(saved):
    rows = [f"2024-08-28 10:00,N,A,,100,10,{code}\n" for code in ("1", "08", "00", "12", "")]
    assert [trade.line for trade in read_trades(saved(TRADES + "".join(rows)))] == [4, 6]


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_quotes, TRADES, ":1: expected TAQ quotes, but found no column for: bid, bid size"),
        (read_quotes, QUOTES + "10:00,N,10,,11,1,A\n", ":2: the bid size is missing"),
        (read_quotes, QUOTES + "30:01.3,N,10,1,11,1,A\n", ":2: time: '30:01.3'"),
        (read_quotes, QUOTES + "14:00Z,N,10,1,11,1,A\n", ":2: time: '14:00Z' has a time zone"),
        (read_trades, TRADES + "10:00,N,A,,100,0,0\n", ":2: a trade's price and size"),
        (read_trades, TRADES + "10:00,7,A,,100,1,0\n", ":2: exchange: '7' is neither"),
        (read_trades, TRADES + "10:00,N,A,regular,100,1,0\n", ":2: conditions: 'regular'"),
    ],
)
def test_refusals(saved, read, text, message):
    with pytest.raises(InputError, match=message):
        list(read(saved(text)))


def test_the_real_files(samples):
    assert sum(1 for _ in read_quotes(samples / "taq-quotes-2018-01-02.csv")) == 7274
    trades = list(read_trades(samples / "taq-trades-2018-01-02.csv"))
    assert sum(trade.sets_last_sale for trade in trades) == 2562
    assert sum(trade.is_official_report for trade in trades) == 2
