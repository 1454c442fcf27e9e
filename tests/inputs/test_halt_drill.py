import datetime
from collections import Counter

import pytest
import yaml

from emulator.core.errors import InputError
from emulator.inputs.halt_drill import halt_drill

HEADER = "Halt Date,Halt Time,Symbol,Exchange,Reason,Resume Date,Resume Time\n"
TWO_DAYS = HEADER + (
    "2024-08-28,10:00:30,ON,Nasdaq,LULD pause,2024-08-28,10:05:30\n"
    "2024-08-28,10:00:30,BRK A,NYSE,O1,2024-08-28,17:00:00\n"
    "2024-08-28,19:50:00,ON,Nasdaq,T1,2024-08-29,09:00:00\n"
    "2024-08-27,00:01:00,OLD,Nasdaq,T12,,\n"
)


def test_the_latest_day_as_a_drill(saved):
    text = halt_drill(saved(TWO_DAYS), None, None)
    assert "the latest such day" in text
    assert "2024-08-27 (1)" in text
    assert yaml.safe_load(text) == {
        "name": "halts on 2024-08-28",
        "date": datetime.date(2024, 8, 28),
        "start": "09:55:00",
        "background": {"rate": 0.001},
        "symbols": {"BRK A": {"primary": "nyse"}, "ON": {"primary": "nasdaq"}},
        "steps": [
            {"at": "10:00:30"},
            {"halt": {"symbol": "BRK A", "venue": "nyse", "reason": "operational"}},
            {"halt": {"symbol": "ON", "reason": "luld"}},
            {"at": "10:05:30"},
            {"resume": {"symbol": "ON"}},
            {"at": "17:00:00"},
            {"resume": {"symbol": "BRK A", "venue": "nyse"}},
            {"at": "19:50:00"},
            {"halt": {"symbol": "ON", "reason": "news"}},
        ],
    }


def test_a_symbol_chooses_its_own_latest_day(saved):
    drill = yaml.safe_load(halt_drill(saved(TWO_DAYS), None, "old"))
    assert (str(drill["date"]), drill["start"]) == ("2024-08-27", "00:00:00")
    assert list(yaml.safe_load(halt_drill(saved(TWO_DAYS), None, "brk.a"))["symbols"]) == ["BRK A"]


@pytest.mark.parametrize(
    ("spans", "story"),
    [
        (["10:05-10:10", "10:00-10:05"], "10:00 halt 10:05 resume halt 10:10 resume"),
        (["10:00-10:05:00.5", "10:05-"], "10:00 halt 10:05 resume halt"),
        (["10:00-10:00"], "10:00 halt resume"),
        (["10:00-10:05", "10:03-10:20"], "10:00 halt 10:03 halt 10:20 resume"),
        (["10:00-10:30", "10:03-10:08"], "10:00 halt 10:03 halt 10:30 resume"),
        (["10:00-10:05", "10:03-"], "10:00 halt 10:03 halt"),
        (["10:00-", "10:03-10:08"], "10:00 halt 10:03 halt 10:08 resume"),
    ],
)
def test_halts_that_touch_or_overlap(saved, spans, story):
    rows = ["2024-08-28,{},A,N,T1,,{}\n".format(*span.split("-")) for span in spans]
    steps = yaml.safe_load(halt_drill(saved(HEADER + "".join(rows)), None, None))["steps"]
    told = [step["at"].removesuffix(":00") if "at" in step else next(iter(step)) for step in steps]
    assert " ".join(told) == story


def test_awkward_text_stays_text(saved):
    path = saved(HEADER + '2024-08-28,10:00,A #*,"No: {x}",T1,,\n')
    assert yaml.safe_load(halt_drill(path, None, None))["symbols"] == {"A #*": {"primary": "other"}}


def test_an_empty_choice_lists_what_there_is(saved):
    with pytest.raises(InputError, match=r"on 2024-01-02; there are: 2024-08-28 \(3\), 2024-08-27"):
        halt_drill(saved(TWO_DAYS), datetime.date(2024, 1, 2), None)
    with pytest.raises(InputError, match="no halt of 'BRKA'; there are halts of: BRK A, OLD, ON"):
        halt_drill(saved(TWO_DAYS), None, "BRKA")
    with pytest.raises(InputError, match="holds no halts"):
        halt_drill(saved(HEADER), None, None)


def test_a_real_wild_day(samples):
    path = samples / "halts-nyse-2020-03-18-and-2021-01-28.csv"
    steps = yaml.safe_load(halt_drill(path, datetime.date(2020, 3, 18), None))["steps"]
    kinds = Counter(kind for step in steps for kind in step)
    times = [step["at"] for step in steps if "at" in step]
    assert (kinds["halt"], kinds["resume"]) == (1474, 1471)
    assert times == sorted(set(times))
    assert halt_drill(path, None, "gme").count("- halt:") == 19
