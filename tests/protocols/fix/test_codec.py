import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocols.fix import formats
from protocols.fix.framer import Framer, Garbled
from protocols.fix.message import Message, encode, parse
from tests.protocols.fix.peer import ORDER, START, fields_of, read_all, wire


def test_encoding_gives_known_bytes():
    assert encode({35: "0", 34: 2}) == b"8=FIX.4.2\x019=10\x0135=0\x0134=2\x0110=164\x01"
    assert encode(fields_of(f"35=D|{ORDER}")) == wire(f"35=D|{ORDER}")


def test_zero_is_sent_but_none_and_empty_are_not():
    assert encode({35: "8", 14: 0, 44: None, 58: ""}) == wire("35=8|14=0")


def test_a_value_cannot_add_a_field():
    assert encode({35: "8", 58: "x\x0139=2 \u20ac"}) == wire("35=8|58=x 39=2 ?")


def test_a_tag_cannot_add_a_field():
    with pytest.raises(ValueError, match="format code"):
        encode({35: "8", "39=2\x0158": "x"})


@given(st.text(min_size=1))
@settings(deadline=None)
def test_any_text_stays_one_field(text):
    (message,) = read_all(encode({35: "8", 58: text}))
    assert [tag for tag, _ in message.pairs()] == [8, 9, 35, 58, 10]


def test_values_may_hold_equals_signs_and_data_may_hold_separators():
    message = parse(wire("35=A|58=a=b|95=8|96=x|10=1|y|108=30"))
    assert (message[58], message[96], message[108]) == ("a=b", "x\x0110=1\x01y", "30")


@pytest.mark.parametrize("body", ["35=A|95=9|96=x", "35=A|95=8|96=x", "35=A|95=1|96=xx"])
def test_data_of_the_wrong_length_is_garbled(body):
    assert [type(item) for item in read_all(wire(body))] == [Garbled]


def test_repeats_are_kept_in_order():
    message = parse(wire("35=8|382=2|375=A|375=B"))
    assert [value for tag, value in message.pairs() if tag == 375] == ["A", "B"]


JUNK = st.binary(max_size=20) | st.sampled_from(
    [
        b"8=FI",
        b"8=FIX.4.2\x019=",
        b"8=FIX.4.2\x019=999999999\x0135=D\x01",
        wire("35=D|11=x")[:-9],
        wire("35=D", checksum_error=1),
        wire("35=D", length_error=9000),
    ]
)


@given(st.lists(JUNK, min_size=1, max_size=6), st.integers(1, 200))
@settings(deadline=None)
def test_every_good_message_is_found_among_junk_however_the_stream_is_cut(junk, piece_bytes):
    stream = b"".join(each + wire(f"35=0|34={n}") for n, each in enumerate(junk))
    framer, found = Framer(), []
    for at in range(0, len(stream), piece_bytes):
        framer.feed(stream[at : at + piece_bytes])
        found += [item for item in iter(framer.next, None) if isinstance(item, Message)]
    assert [message.sequence_number for message in found] == list(range(len(junk)))


@pytest.mark.parametrize("start", [b"", b"8=FIX", b"8=FIX.4.2\x019=", b"8=FIX.4.2\x019=900\x0135="])
def test_an_unfinished_message_has_a_size_limit(start):
    framer = Framer(max_message_bytes=1000)
    for data in [start, *[b"1" * 100] * 30]:
        framer.feed(data)
        assert all(isinstance(item, Garbled) for item in iter(framer.next, None))
        assert framer.buffered_bytes <= 1000


def test_an_oversized_message_is_garbled():
    assert read_all(wire("35=0|58=" + "x" * 20_000)) == [Garbled("a message may have 16384 bytes")]


@pytest.mark.parametrize(
    ("text", "millionths", "written"),
    [
        ("1.13", 1_130_000, "1.13"),
        ("11.0500", 11_050_000, "11.05"),
        ("0.60135", 601_350, "0.60135"),
        ("007", 7_000_000, "7.00"),
        ("5.", 5_000_000, "5.00"),
        ("-.01", -10_000, "-0.01"),
        ("9007199254.740993000", 9_007_199_254_740_993, "9007199254.740993"),
    ],
)
def test_prices_are_exact(text, millionths, written):
    assert formats.parse_price(text) == millionths
    assert formats.format_price(millionths) == written


@pytest.mark.parametrize("text", ["", ".", "-", "+1", "1e3", "1_0", " 1", "1\n", "1.0000001"])
def test_bad_prices_are_refused(text):
    with pytest.raises(ValueError, match="decimal"):
        formats.parse_price(text)


def test_quantities_are_whole():
    assert formats.parse_quantity("002000.00") == 2000
    with pytest.raises(ValueError, match="not a whole number"):
        formats.parse_quantity("1.5")


@pytest.mark.parametrize(
    ("places", "fraction", "ns"),
    [
        (0, "", 0),
        (3, ".999", 999_000_000),
        (6, ".999888", 999_888_000),
        (9, ".999888777", 999_888_777),
    ],
)
def test_timestamps(places, fraction, ns):
    text = f"20240828-14:00:00{fraction}"
    assert formats.format_timestamp(START + 999_888_777, places) == text
    assert formats.parse_timestamp(text) == START + ns


def test_a_leap_second_is_the_next_second():
    assert formats.parse_timestamp("20161231-23:59:60") == 1_483_228_800 * formats.SECOND


@pytest.mark.parametrize(
    "text", ["20240828", "20230229-00:00:00", "20240828-24:00:00", "20240828-00:00:00."]
)
def test_bad_timestamps_are_refused(text):
    with pytest.raises(ValueError):
        formats.parse_timestamp(text)
