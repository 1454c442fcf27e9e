import pytest
from msgspec.structs import replace

from protocols import meo
from protocols.binary import MalformedError, alpha, is_valid_string, string
from tests.protocols.samples import sample

V2_6, V2_7 = meo.Version
SIZES_2_6 = {
    b"SU": 61, b"SN": 28, b"N1": 131, b"NR": 69, b"M1": 111, b"MR": 89, b"CO": 68, b"CR": 81,
    b"CX": 56, b"CQ": 61, b"XQ": 46, b"XR": 69, b"O1": 139, b"MN": 123, b"XN": 73, b"PU": 40,
    b"RA": 44, b"E1": 105,
}  # fmt: skip
SIZES_2_7 = {code: size for code, size in SIZES_2_6.items() if code != b"PU"}
SIZES_2_7 |= {b"P1": 60, b"XS": 57, b"SR": 51}


def filled(kind, **changes):
    codec = meo.REQUESTS[V2_7] if issubclass(kind, meo.Request) else meo.REPORTS[V2_7]
    return replace(sample(codec.layouts[kind.TYPE]), **changes)


def seen_in_2_6(report):
    return meo.REPORTS[V2_6].decode(meo.downgrade(meo.encode_report(report)))


@pytest.mark.parametrize(("version", "expected"), [(V2_6, SIZES_2_6), (V2_7, SIZES_2_7)])
def test_each_version_has_its_messages_at_their_sizes(version, expected):
    sizes = {
        code: len(codec.encode(sample(layout)))
        for codec in (meo.REQUESTS[version], meo.REPORTS[version])
        for code, layout in codec.layouts.items()
    }
    assert sizes == expected


@pytest.mark.parametrize("codec", [meo.REQUESTS[V2_7], meo.REPORTS[V2_7]], ids=lambda c: c.name)
def test_messages_round_trip_through_junk_in_reserved_bytes(codec):
    for code, layout in codec.layouts.items():
        message = sample(layout)
        clean = codec.encode(message)
        dirty = bytearray(code.ljust(len(clean), b"\xff"))
        for span in layout.spans.values():
            dirty[span] = clean[span]
        assert dirty != clean
        assert codec.decode(bytes(dirty)) == message


def test_2_6_reads_the_fields_of_2_7_as_reserved():
    for request, blanks in (
        (filled(meo.NewOrderRequest), {"expiry_ms": 0}),
        (filled(meo.ModifyRequest), {"expiry_ms": 0, "time_in_force": b"\0"}),
    ):
        payload = meo.REQUESTS[V2_7].encode(request)
        assert meo.REQUESTS[V2_6].decode(payload) == replace(request, **blanks) != request


@pytest.mark.parametrize(
    ("payload", "complaint"),
    [
        (b"", "unknown MEO 2.6 request type ''"),
        (b"\xff\n", r"unknown MEO 2.6 request type '\xff\n'"),
        (b"XS" + bytes(55), "unknown MEO 2.6 request type 'XS'"),
        (b"NR" + bytes(67), "unknown MEO 2.6 request type 'NR'"),
        (b"N1" + bytes(128), "NewOrderRequest has 130 bytes, expected 131"),
        (b"N1" + bytes(130), "NewOrderRequest has 132 bytes, expected 131"),
    ],
)
def test_malformed_requests_are_named(payload, complaint):
    with pytest.raises(MalformedError) as raised:
        meo.REQUESTS[V2_6].decode(payload)
    assert str(raised.value) == complaint


def test_a_report_may_have_grown():
    report = filled(meo.Execution)
    assert meo.REPORTS[V2_7].decode(meo.encode_report(report) + b"more") == report


def test_what_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="cannot encode Execution"):
        meo.encode_report(filled(meo.Execution, size=2**32))
    with pytest.raises(ValueError, match=r"SidePurgeRequest is not a MEO 2\.6 request"):
        meo.REQUESTS[V2_6].encode(filled(meo.SidePurgeRequest))
    for pad, value in ((alpha, "TOOLONG"), (string, "é")):
        with pytest.raises(ValueError, match="at most 4 characters"):
            pad(value, 4)


def test_string_validity():
    assert all(map(is_valid_string, [b"\0\0", b"!~\0", b"AB"]))
    assert not any(map(is_valid_string, [b"A|", b"A ", b"\0A", b"A\0B\0", b"\x7f"]))


@pytest.mark.parametrize(
    ("kind", "field", "codes", "starred"),
    [
        (meo.NewOrderResponse, "status", meo.NewOrderStatus, b"@#$"),
        (meo.ModifyResponse, "status", meo.ModifyStatus, b"p@#$"),
        (meo.CancelNotification, "reason", meo.CancelReason, b"9@#$"),
    ],
)
def test_only_codes_new_in_2_7_become_a_star(kind, field, codes, starred):
    assert len(codes) == len(codes.__members__), "two names share a letter"
    for code in codes:
        expected = b"*" if code in starred else code
        assert seen_in_2_6(filled(kind, **{field: code})) == filled(kind, **{field: expected})


@pytest.mark.parametrize(("new", "old"), [(b"S", b"Y"), (b"J", b"F"), (b"Y", b"Y"), (b"N", b"N")])
def test_a_price_update_takes_its_older_form(new, old):
    update = meo.PriceUpdate(1, 2, 3, b"order", 4, new)
    assert seen_in_2_6(update) == meo.PriceUpdate26(1, 2, 3, 4, old)


def test_downgraded_notifications_have_zeros_in_reserved_bytes():
    for kind, reserved_size in ((meo.NewOrderNotification, 18), (meo.ModifyNotification, 26)):
        payload = meo.encode_report(filled(kind))
        assert meo.downgrade(payload) == payload[:-reserved_size] + bytes(reserved_size) != payload


def test_the_notification_echoes_every_field_with_expiry_in_whole_seconds():
    request = filled(meo.NewOrderRequest, expiry_ms=5_999)
    echo = meo.echo_order(request, 1, 2)
    fields = {name: getattr(echo, name) for name in request.__struct_fields__}
    assert meo.NewOrderRequest(**fields) == replace(request, expiry_ms=5_000)
    assert (echo.time_ns, echo.order_id, echo.original_capacity) == (1, 2, request.capacity)


def test_only_notifications_and_successful_order_responses_are_sequenced():
    assert meo.is_sequenced(filled(meo.Execution))
    assert meo.is_sequenced(filled(meo.CancelResponse, status=meo.CancelStatus.SUCCESS))
    assert not meo.is_sequenced(filled(meo.CancelResponse, status=meo.CancelStatus.PENDING))
    assert not meo.is_sequenced(filled(meo.SidePurgeResponse, status=meo.SidePurgeStatus.SUCCESS))


@pytest.mark.parametrize(
    ("field", "value", "bits"),
    [
        ("sell", True, 0x1),
        ("short_sale", meo.ShortSale.SHORT_EXEMPT, 0x6),
        ("displayed", True, 0x8),
        ("post_only", True, 0x10),
        ("locate_required", True, 0x20),
        ("iso", True, 0x40),
        ("retail", True, 0x80),
        ("attribution", meo.Attribution.RETAIL, 0x200),
        ("min_qty_mode", meo.MinQtyMode.SINGLE, 0x400),
        ("cancel_unless_nbbo_setter", True, 0x1000),
        ("cancel_unless_nbbo_setter_with_size", True, 0x2000),
    ],
)
def test_instruction_bits(field, value, bits):
    instructions = meo.Instructions(**{field: value})
    assert meo.pack_instructions(instructions) == bits
    assert meo.unpack_instructions(bits | 0xC000, V2_7) == instructions


def test_smaller_bit_fields_and_their_reserved_bits():
    assert meo.unpack_instructions(0xE000, V2_6) == meo.Instructions()
    assert meo.pack_self_trade(2, 4) == 0b100_010
    assert meo.unpack_self_trade(0b11_100_010) == (2, 4)
    assert meo.pack_routing(1, 2) == 0b10_001
    assert meo.unpack_routing(0b10_001) == (1, 2)
    assert meo.pack_modify_instructions(2, True) == 0b1_10
    assert meo.unpack_modify_instructions(0b11111_0_10) == (2, False)


def test_a_raw_code_finds_its_member_as_a_key():
    assert {meo.TimeInForce.IOC: "found"}[b"I"] == "found"
