"""The benchmark's check of fills. Nothing here is timed."""

import json
import tracemalloc
from functools import partial

import pytest

from tests.support import shared
from tools.bench import __main__ as bench
from tools.bench import flows, ours, peers
from tools.bench.client import Client
from tools.bench.heap import live_bytes
from tools.bench.measuring import CheckError, Run, checked_seconds, right_fills
from tools.bench.rows import Row, Target
from tools.bench.servers import meo_server

FLOW = flows.synthetic(1500)
FILLS = right_fills(FLOW)
OURS = [
    *(partial(ours.core, burst=burst) for burst in (1, 100)),
    *(partial(ours.tasks, burst=burst, records=on) for burst in (1, 100) for on in (False, True)),
]


@pytest.fixture(autouse=True)
def unfrozen_heap(monkeypatch):
    monkeypatch.setattr("gc.freeze", lambda: None)


def test_the_bare_book_fills_by_price_then_time():
    sells = [(0, False, 11, 100), (1, False, 10, 100), (2, False, 10, 100), (3, False, 10, 100)]
    flow = [*sells, (2, False, 10, 0), (4, True, 11, 250)]
    assert right_fills(flow) == [(1, 10, 100), (3, 10, 100), (0, 11, 50)]


@pytest.mark.parametrize("contestant", OURS)
def test_our_fills_are_the_bare_books(contestant):
    run = contestant(FLOW)
    assert len(FILLS) > 100
    assert (run.fills, run.refusals) == (FILLS, 0)


def test_our_fills_are_the_bare_books_on_real_orders():
    flow = flows.lobster(shared(f"data/{bench.AAPL_FILE}"))[:3000]
    assert ours.tasks(flow, 100, records=True).fills == right_fills(flow) != []


def test_fills_and_refusals_come_back_over_meo():
    off_tick = flows.Operation(len(FLOW), True, flows.MIDDLE + 1, 100)
    market = ours.Market.around(FLOW)
    with meo_server(market, journal=True) as server, Client(server.port) as client:
        run = client.pipelined([*FLOW, off_tick])
    assert (run.fills, run.refusals) == (FILLS, 1)


@pytest.mark.parametrize(
    ("fills", "number"),
    [
        (FILLS[:-1], len(FILLS)),
        ([*FILLS, FILLS[0]], len(FILLS) + 1),
        ([FILLS[1], FILLS[0], *FILLS[2:]], 1),
        ([FILLS[0], (*FILLS[1][:2], 1), *FILLS[2:]], 2),
    ],
)
def test_a_missing_extra_or_different_fill_fails(fills, number):
    with pytest.raises(CheckError, match=f"rival disagrees at fill {number}:"):
        checked_seconds("rival", Run(1.0, fills), FILLS)


def test_a_reject_fails_even_if_the_fills_agree():
    flow = [*FLOW, flows.Operation(len(FLOW), True, flows.MIDDLE // 2 + 1, 100)]
    with pytest.raises(CheckError, match="core refused 1 requests"):
        checked_seconds("core", ours.core(flow, 100), right_fills(flow))


def test_the_command_fails_when_fills_disagree(monkeypatch, capsys, tmp_path):
    wrong = bench.throughput.Contestant("rival", lambda flow: Run(1.0, []))
    monkeypatch.setattr(bench.throughput, "MATCHES", [bench.throughput.Match("core", wrong, wrong)])
    assert bench.main(["core", "--operations", "500", "--data", str(tmp_path)]) == 1
    output = capsys.readouterr()
    assert not output.out and "rival disagrees at fill 1:" in output.err


def test_a_missing_peer_or_flow_is_reported(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(peers, "find_spec", lambda name: None)
    path = tmp_path / "results.json"
    arguments = ["core", "fix", "--operations", "500", "--data", str(tmp_path), "--json", str(path)]
    assert bench.main(arguments) == 0
    output, rows = capsys.readouterr(), json.loads(path.read_text())["rows"]
    assert "skipping the AAPL flow" in output.err
    assert "| not measured |  | at least 5 |  | simplefix is not installed |" in output.out
    assert {(row["name"], row["reached"]) for row in rows} == {("core", None), ("fix", None)}


@pytest.mark.parametrize(
    ("bound", "reached"),
    [
        ("at least", [False, True, True]),
        ("at most", [True, True, False]),
        ("under", [True, False, False]),
    ],
)
def test_targets_face_the_right_way(bound, reached):
    assert [Row("", figure, "", Target(bound, 2)).reached for figure in (1, 2, 3)] == reached


def test_the_heap_walk_agrees_with_tracemalloc():
    engine, orders = ours.Market.around(FLOW).engine(), flows.resting(5000)
    before = live_bytes()
    tracemalloc.start()
    ours.run_core(engine, ours.requests(orders, 100))
    traced = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert live_bytes().since(before).rest == pytest.approx(traced, rel=0.1)
