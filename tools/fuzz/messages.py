"""Valid MEO and FIX messages, for mutations to start from."""

from msgspec.structs import replace

from emulator.core.setup import Setup
from emulator.core.units import MILLISECOND, MINUTE
from protocols import esesm, meo
from protocols.fix.formats import format_timestamp
from protocols.fix.message import frame

WALL = Setup().start_time
_STAMP = format_timestamp(WALL).encode()
_EXPIRY = WALL + MINUTE


def login(username: str, protocol: str = meo.Version.V2_7, first: int = 1) -> bytes:
    return esesm.LoginRequest(username, "BOX", protocol, [esesm.EngineRequest(0, first)]).encode()


def meo_packet(request: meo.Request) -> bytes:
    return esesm.unsequenced(meo.REQUESTS[meo.Version.V2_7].encode(request))


def meo_order(name: bytes, price: int = 9_980_000, **bits: bool) -> meo.NewOrderRequest:
    instructions = meo.Instructions(**{"displayed": True, **bits})
    return meo.NewOrderRequest(b"FUZZ", name, 1, price, 300, meo.pack_instructions(instructions))


def meo_requests() -> list[meo.Request]:
    route, through = meo.RoutingInstruction.REROUTABLE, 10_060_000
    auction = meo.pack_routing(route, meo.RoutingStrategy.PRIMARY_AUCTION)
    return [
        meo_order(b"rest"),
        replace(meo_order(b"reserve"), max_floor=200, display_range=100, purge_group=b"A"),
        replace(
            meo_order(b"sell", sell=True, short_sale=True), self_trade=meo.pack_self_trade(2, 4)
        ),
        replace(meo_order(b"peg", 0, displayed=False), order_type=b"R", peg_offset=-10_000),
        replace(meo_order(b"market", 0), order_type=b"2", time_in_force=b"I", collar=50_000),
        replace(meo_order(b"routed", through), routing=route, size=900),
        replace(meo_order(b"pac"), routing=auction),
        replace(meo_order(b"gtt"), time_in_force=b"T", expiry_ms=_EXPIRY // MILLISECOND),
        meo.ModifyRequest(b"FUZZ", b"pac2", b"pac", 1, 9_990_000, 200, 0, time_in_force=b"R"),
        meo.ModifyRequest(b"FUZZ", b"peg2", b"peg", 1, 0, 400, 0, time_in_force=b"D"),
        meo.CancelRequest(b"FUZZ", b"c1", b"pac2", 1),
        meo.CancelByIdRequest(b"FUZZ", b"c2", 1, 1),
        meo.SidePurgeRequest(b"FUZZ", b"p1", 1, 0, 9_980_000),
        meo.MassCancelRequest(b"FUZZ", b"m1"),
    ]


def fix_message(sender: bytes, number: int, text: bytes) -> bytes:
    """`text` is the message's type and its fields, each ended by a bar. It gets a valid frame."""
    kind, _, fields = text.partition(b"|")
    head = b"35=%b|49=%b|56=MIAX|34=%d|52=%b|" % (kind, sender, number, _STAMP)
    return frame((head + fields).replace(b"|", b"\x01"))


FIX_LOGON = b"A|98=0|108=30|"
_STOCK = b"55=ABCD|60=%b|" % _STAMP
_ORDER = b"D|%b528=A|38=300|" % _STOCK
_OPTION = b"D|%b167=OPT|200=202409|205=20|201=1|202=10|77=O|204=4|38=5|" % _STOCK
FIX_PROBE = b"D|115=GOOD|55=WXYZ|60=%b|528=A|38=1|54=1|40=2|44=1|59=3|11=probe|" % _STAMP
FIX_REQUESTS = [
    _ORDER + b"11=rest|54=1|40=2|44=9.98|59=R|111=200|8020=100|7699=A|9482=Y|1=acct|",
    _ORDER + b"11=sell|54=5|40=2|44=9.98|59=3|7928=MD7|114=N|5700=LOC|",
    _ORDER + b"11=peg|54=1|40=P|18=R|211=-0.01|59=0|9479=N|110=200|9110=2|",
    _ORDER + b"11=market|54=1|40=1|59=3|9478=0.05|9303=O|9400=P|",
    _ORDER + b"11=pac|54=1|40=2|44=9.98|59=R|9303=R|9400=PAC|7947=M|",
    _ORDER + b"11=gtt|54=2|40=2|44=10.02|76=PO|59=6|126=%b|" % format_timestamp(_EXPIRY).encode(),
    _OPTION + b"11=option|54=1|40=2|44=1.05|59=0|",
    b"G|%b11=pac2|41=pac|54=1|38=200|40=2|44=9.99|" % _STOCK,
    b"H|11=rest|55=ABCD|54=1|",
    b"F|%b11=c1|41=pac2|54=1|" % _STOCK,
    b"F|%b11=c2|37=1|" % _STOCK,
    b"F|11=c3|9300=31|",
]
FIX_ADMIN = [
    b"1|112=ping|",
    b"2|7=1|16=0|",
    b"3|45=1|58=no|354=3|355=a|b|",
    b"0|43=Y|122=%b|" % _STAMP,
    b"4|123=Y|36=7|",
    b"5|58=bye|",
]
