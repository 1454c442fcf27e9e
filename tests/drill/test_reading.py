"""Drill files: as people write them, and every way of getting one wrong."""

import gzip
import json

import pytest

from emulator.core.errors import InputError
from emulator.drill.loading import load_drills, parse_drills
from emulator.drill.writing import plain_struct
from tests.support import of_type, play, shared

CLEAN = """name: café
date: 2024-08-28
symbols: {BRK.A: {prior_close: 1000.10, primary: arca}, ON: {}}
steps:
  - at: 15:50:00
  - order: {id: 0100, symbol: BRK.A, side: sell_short, size: 1000, price: 1000.10, post_only: true}
  - order: {id: no, symbol: ON, side: buy, size: 0100}
"""


def meaning(drills):
    return [plain_struct(each) for each in drills]


def test_scalars_are_text_until_their_field_types_them():
    (drill,) = parse_drills(CLEAN)
    at, first, second = (step.action for step in drill.steps)
    assert (at.time, first.id, first.price) == (57_000 * 10**9, "0100", 1_000_100_000)
    assert (second.id, second.symbol, second.size) == ("no", "ON", 100)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("price: 1000.10", "price: $1,000.10"),
        ("size: 1000", "size: 1,000"),
        ("symbol: BRK.A", "symbol: brk a"),
        ("side: sell_short", "Side: Sell Short"),
        ("post_only: true", "post-only: Yes"),
        ("15:50:00", "3:50 PM"),
        ("2024-08-28", "08/28/2024"),
        ("primary: arca", "primary: NYSE Arca"),
        ("symbol: ON", "symbol: \u201cON\u201d"),
        ("  - ", "\u00a0\u00a0- "),
        ("size: 0100}\n", "size: 100}\n---\n"),
        (CLEAN, f"```yaml\n{CLEAN}```\n"),
        ("name:", "---\n# a comment\nversion: 1\nname:"),
        ("side: buy, size: 0100", "<<: {side: buy, size: 5}, size: 100"),
    ],
)
def test_other_spellings_mean_the_same(clean, typed):
    assert clean in CLEAN
    assert meaning(parse_drills(CLEAN.replace(clean, typed))) == meaning(parse_drills(CLEAN))


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("cp1252"),
        gzip.compress(CLEAN.encode(), mtime=0),
        json.dumps(meaning(parse_drills(CLEAN)), indent="\t").encode(),
    ],
    ids=["bom", "utf-16", "windows-1252", "gzip", "json"],
)
def test_other_ways_of_saving_mean_the_same(tmp_path, saved):
    path = tmp_path / "drill.yaml"
    path.write_bytes(saved)
    assert meaning(load_drills(path)) == meaning(parse_drills(CLEAN))


@pytest.mark.parametrize(
    "saved",
    [
        "\nname: \u043f\u0430\u0443\u0437\u0430".encode("cp1251"),
        "\nname: \u505c\u724c".encode("gbk"),
        "\nname: caf\u00e9 ".encode() + b"\xff",
    ],
)
def test_another_code_page_is_refused_rather_than_guessed(tmp_path, saved):
    (tmp_path / "drill.yaml").write_bytes(saved)
    with pytest.raises(InputError, match=r":2: .*save the file as UTF-8"):
        load_drills(tmp_path / "drill.yaml")


def test_json_may_escape_any_character():
    name = "up \U0001f680 / down"
    assert parse_drills(json.dumps({"name": name, "symbols": {"A": {}}}))[0].name == name


ORDER = "order: {id: a, side: buy, size: 1}"


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        ("ordr: {}", "unknown step 'ordr'; did you mean 'order'?"),
        ("order: {id: b, side: buy, size: 1, prize: 1}", "did you mean 'price'?"),
        ("order: {id: b, side: buy, size: 1, size: 2}", "'size' is given twice"),
        ("order: {id: b, side: buy, size: 1, price: 10,50}", "comma"),
        ("order: {id: b, side: up, size: 1}", "side: 'up' is not one of buy, sell"),
        ("order: {id: b, side: buy, size: -1}", "size:"),
        ("order: {id: b, side: buy, size: [1]}", "size must be a single value"),
        ("order: {id: b}", "order needs side and size"),
        ("order: buy", "order must be a mapping"),
        (ORDER, "order id 'a' is used already, on line 3"),
        ("order: {id: b, side: buy, size: 1, symbol: ABCE}", "did you mean 'ABCD'?"),
        ("order: {id: b, side: buy, size: 1, session: x}", "unknown session 'x'"),
        ("cancel: {order: z}", "no earlier step sends order 'z'"),
        ("modify: {order: a}", "modify needs one of"),
        ("expect: {order: a}", "checks nothing"),
        ("expect: {status: open}", "expect needs order"),
        ("at: 09:59", "at 09:59:00 is in the past"),
        ("at: 25:00", "at:"),
        ("wait: 5", "unit"),
        ("wait: 15h", "past midnight"),
        ("{wait: 1s, at: 11:00}", "a step is one name"),
        ("quote: {venue: pearl, bid: 1}", "pearl is this exchange"),
        ("quote: {bid: -1}", "must be above zero"),
        ("quote: {bid_size: 100}", "bid_size is given without bid"),
        ("trade: {price: 1, size: 0}", "size must be from 1"),
        ("halt: {reason: boredom}", "is not one of news"),
        ("halt: {venue: nyse}", "venue must be nasdaq"),
        ("circuit_breaker: {}", "either level or decline"),
        ("fault: {kind: delay_ack}", "needs delay"),
        ("fault: {kind: disconnect, delay: 1s}", "does not take delay"),
        ("together: [{wait: 1s}]", "together cannot hold"),
        ("order: {id: b", "not valid YAML or JSON"),
        ("note: \x07", "control character"),
        ("note: *nowhere", "names no finished anchor"),
        ("note: " + "[" * 40, "nested more than 32 deep"),
    ],
)
def test_a_bad_step_names_its_line_and_cause(step, cause):
    with pytest.raises(InputError) as caught:
        parse_drills(f"symbols: [ABCD]\nsteps:\n  - {ORDER}\n  - {step}\n", "f.yaml")
    assert str(caught.value).startswith("f.yaml:4: ")
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date: 2024-12-25", "2024-12-25 is a market holiday (Christmas Day)"),
        ("date: 2024-08-25", "is a Sunday"),
        ("version: 2", "version: '2' is not one of 1"),
        ("setings: {}", "did you mean 'settings'?"),
        ("symbols: {A: {primary: nsye}}", "did you mean 'nyse'?"),
        ("symbols: {A: {engine: 2}}", "engine must be from 1 to 1"),
        ("symbols: {A: {id: 7}, B: {id: 7}}", "id 7 belongs to 'A'"),
        ("symbols: {BRK.A: {}, BRK A: {}}", "declared already"),
        ("symbols: {A: {prior_close: 0}}", "above zero"),
        ("symbols: {A: {round_lot: 0}}", "round_lot must be"),
        ("options: {X: {tick: 0}}", "penny, nickel or a price"),
        ("options: {X: {underlying: Y}}", "not a declared stock"),
        ("settings: {fees: {remove: -1}}", "remove cannot be negative"),
        ("settings: {latency: {venue: {median: 1ms}}}", "both median and p99"),
        ("steps: {wait: 1s}", "steps must be a list"),
        ("\tsteps: []", "indented with a tab"),
    ],
)
def test_a_bad_setup_names_its_line_and_cause(text, cause):
    with pytest.raises(InputError) as caught:
        parse_drills(f"name: bad\n{text}\n", "f.yaml")
    assert str(caught.value).startswith("f.yaml:2: ")
    assert cause in str(caught.value)


def test_aliases_cannot_unfold_without_bound():
    lines = ["a0: &a0 [x, x, x, x, x, x, x, x, x]"]
    lines += [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 12)]
    with pytest.raises(InputError, match="aliases unfold"):
        parse_drills("\n".join(lines))


def test_a_drill_takes_symbols_quotes_prints_and_latencies_from_files(tmp_path):
    (tmp_path / "listed.txt").write_text(
        "ACT Symbol|Security Name|Exchange|CQS Symbol|ETF|Round Lot Size|Test Issue|NASDAQ Symbol\n"
        "XYZ|Xyz Corp|N|XYZ|N|40|N|XYZ\n"
    )
    (tmp_path / "quotes.csv").write_text(
        "DT,EX,BID,BIDSIZ,OFR,OFRSIZ,SYMBOL\n"
        "2024-08-28 09:59:00,P,9.90,1,10.10,1,XYZ\n"
        "2024-08-28 10:00:05,P,9.95,1,10.05,2,XYZ\n"
    )
    (tmp_path / "trades.csv").write_text(
        "DT,EX,SYMBOL,COND,SIZE,PRICE,CORR\n2024-08-28 10:00:06,N,XYZ,,40,10.01,0\n"
    )
    (tmp_path / "rtt.txt").write_text("latency_us\n700\n700\n")
    setup = f"""
        symbol_files: {tmp_path}/listed.txt
        market_data: {{quotes: {tmp_path}/quotes.csv, trades: {tmp_path}/trades.csv}}
        settings: {{latency: {{entry: {{file: {tmp_path}/rtt.txt}}}}}}
    """
    steps = """
        expect: {pbo: 10.10, last_sale: none}
        at: 10:00:07
        expect: {last_sale: 10.01}
        order: {id: b, side: buy, size: 100, price: 10.05, route: pac}
        expect: {order: b, fills: [{size: 80, price: 10.05, venue: arca}]}
        halt: {}
        expect: {order: b, away: {nyse: 20}}
    """
    assert of_type(play(steps, setup), "accepted")[0]["time"] == "10:00:07.000700000"
    with pytest.raises(InputError, match="the file has XYZ on 2024-08-28"):
        play("wait: 1s", setup + "    date: 2024-08-29")


def test_latency_samples_may_have_a_title_but_no_spreadsheet_error(tmp_path):
    path = tmp_path / "rtt.csv"
    drill = f"settings: {{latency: {{entry: {{file: {path}}}}}}}"
    path.write_text("Round trips\n\nlatency (us)\n35  # the best\n2ms\n")
    assert parse_drills(drill)[0].settings.latency.entry.samples == (35_000, 2_000_000)
    path.write_text("latency_us\n#DIV/0!\n35\n")
    with pytest.raises(InputError, match=r"rtt\.csv:2: '#DIV/0!'"):
        parse_drills(drill)


def test_the_real_taq_sample_drives_a_drill():
    quotes, trades = (shared(f"data/taq-{kind}-2018-01-02.csv") for kind in ("quotes", "trades"))
    setup = f"""
        date: 2018-01-02
        start: 09:25
        symbols: {{XXX: {{primary: nyse}}}}
        market_data: {{quotes: {quotes}, trades: {trades}}}
    """
    play("at: 10:00\nexpect: {open: true, last_sale: 158.56}", setup)
