"""Targets for the wire formats by themselves. Each may raise only its documented error."""

from contextlib import suppress
from typing import Any

from protocols import esesm, meo
from protocols.binary import Codec, MalformedError
from protocols.feeds import dom, mach, refresh, tom
from protocols.feeds.depth_book import DepthBook, InconsistentFeedError
from protocols.fix.framer import MAX_MESSAGE_BYTES, Framer
from protocols.fix.message import Message, frame
from protocols.fix.validation import validate
from tools.fuzz import messages
from tools.fuzz.mutation import SEPARATOR


def run_esesm(data: bytes) -> None:
    """However a stream is cut up, it gives the same packets."""
    for readers in (esesm.FROM_CLIENT, esesm.FROM_SERVER):
        whole, in_pieces = (_packets(esesm.Framer(readers), data, size) for size in (65536, 7))
        assert whole == in_pieces
    position = esesm.ClientPosition(1)
    with suppress(MalformedError):
        for packet in whole:
            position.observe(packet)


def _packets(framer: esesm.Framer, data: bytes, size: int) -> list[esesm.Packet]:
    packets: list[esesm.Packet] = []
    with suppress(MalformedError):
        for start in range(0, len(data), size):
            packets += framer.feed(data[start : start + size])
    return packets


def esesm_seeds() -> list[bytes]:
    from_client = (
        esesm.ClientHeartbeat(),
        esesm.UnsequencedData(b"RO"),
        esesm.RetransmissionRequest(1, 2),
        esesm.LogoutRequest(b" ", "done"),
    )
    from_server = (
        esesm.LoginResponse([esesm.EngineStatus(esesm.LoginStatus.SUCCESS, 1, 1)]),
        esesm.SequencedData(1, 1, b"SN"),
        esesm.SynchronizationComplete(1),
        esesm.TradingSessionUpdate(1, 2),
        esesm.GoodBye(b"A", "done"),
    )
    sent, answered = (b"".join(each.encode() for each in way) for way in (from_client, from_server))
    return [messages.login("FUZZ") + sent, answered]


def run_meo(data: bytes) -> None:
    for version in meo.Version:
        _decode(meo.REQUESTS[version], data)
        _decode(meo.REPORTS[version], data)
    report = _decode(meo.REPORTS[meo.Version.V2_7], data)
    if report is not None and not isinstance(report, meo.SidePurgeResponse):
        meo.REPORTS[meo.Version.V2_6].decode(meo.downgrade(data))


def meo_seeds() -> list[bytes]:
    codecs: list[Codec[Any]] = [*meo.REQUESTS.values(), *meo.REPORTS.values()]
    return [seed for codec in codecs for seed in _blanks(codec)]


def _decode(codec: Codec[Any], payload: bytes) -> Any:
    """What is read can be printed, and written again."""
    try:
        message = codec.decode(payload)
    except MalformedError:
        return None
    assert str(message) and codec.decode(codec.encode(message)) == message
    return message


def _blanks(codec: Codec[Any]) -> list[bytes]:
    return [code.ljust(layout.size, b"\1") for code, layout in codec.layouts.items()]


def run_fix(data: bytes) -> None:
    """As a stream, and as one message's fields in a valid frame."""
    for stream in (data, frame(data.replace(b"|", b"\x01"))):
        framer = Framer()
        for start in range(0, len(stream), 97):
            framer.feed(stream[start : start + 97])
            for found in iter(framer.next, None):
                if isinstance(found, Message):
                    validate(found)
            assert framer.buffered_bytes <= MAX_MESSAGE_BYTES


def fix_seeds() -> list[bytes]:
    texts = (messages.FIX_LOGON, *messages.FIX_REQUESTS, *messages.FIX_ADMIN)
    framed = [messages.fix_message(b"FUZZ", 1, text) for text in texts]
    bodies = [each[each.index(b"35=") : -7].replace(b"\x01", b"|") for each in framed]
    return [b"".join(framed[:3]), *bodies]


def run_feeds(data: bytes) -> None:
    sequencer, book = mach.Sequencer(), DepthBook()
    for datagram in data.split(SEPARATOR):
        with suppress(MalformedError):
            refresh.decode_response(datagram)
        with suppress(MalformedError, InconsistentFeedError):
            for payload in sequencer.receive(datagram):
                _decode(tom.CODEC, payload)
                if (message := _decode(dom.CODEC, payload)) is not None:
                    book.apply(message)
        gap = sequencer.gap
        assert gap is None or gap[0] <= gap[1]
    for added in book.as_added(0):
        dom.encode(added)
        book.top(added.symbol_id)


def feed_seeds() -> list[bytes]:
    order = (
        dom.AddOrder(0, 1, 7, b"B", 10_000_000, 300),
        dom.ModifyOrder(0, 1, 7, 10_010_000, 200, 1),
        dom.OrderExecution(0, 1, 7, 1, 10_010_000, 100),
        dom.DeleteOrder(0, 1, 7),
    )
    seeds = []
    for payloads in ([*map(dom.encode, order)], _blanks(dom.CODEC), _blanks(tom.CODEC)):
        publisher = mach.Publisher(0, max_datagram_size=100)
        start = publisher.start_session(1, 0)
        seeds.append([start, *publisher.bundle(payloads, 0), publisher.end_session(0)])
    items = [refresh.RefreshItem(1, dom.encode(order[0]))]
    seeds.append([*refresh.encode_response(refresh.RefreshType.ORDER_BOOK, items)])
    return [SEPARATOR.join(each) for each in seeds]
