"""FIX: frame and parse a New Order Single, then encode it again, against simplefix."""

from collections.abc import Callable
from functools import partial
from importlib import import_module

from protocols.fix import tags
from protocols.fix.framer import Framer
from protocols.fix.message import Message, Value, encode

from .measuring import CheckError, Plan, Stopwatch, interleave
from .peers import absence_of
from .rows import Row, Target, ratio_row

_MESSAGES = 5000
_TIME = "20240828-14:00:00.000"
_Fields = dict[int, Value]
_Codec = Callable[[bytes], bytes]


def measure(plan: Plan) -> list[Row]:
    what, target = "FIX parse and encode", Target("at least", 5)
    if absence := absence_of("simplefix"):
        return [Row(what, None, "x simplefix", target, absence)]
    messages = [_order(number) for number in range(1, _MESSAGES + 1)]
    codecs = {"our FIX codec": _ours(), "simplefix": _simplefix()}
    jobs = {name: partial(_rate, name, codec, messages) for name, codec in codecs.items()}
    ours, theirs = interleave(jobs, plan.rounds).values()
    return [ratio_row(what, ours, theirs, "simplefix", "messages a second", target)]


def _order(number: int) -> bytes:
    header: _Fields = {
        35: "D",
        49: "CLIENT",
        56: "MIAX",
        34: number,
        52: _TIME,
        57: "TEST",
        115: "ABCD",
    }
    order: _Fields = {11: f"order-{number}", 21: 1, 55: "AAPL", 54: 1 + number % 2, 38: 100, 40: 2}
    terms: _Fields = {44: f"186.{number % 100:02d}", 59: "R", 60: _TIME, 528: "A", 9303: "N"}
    return encode(header | order | terms)


def _ours() -> _Codec:
    framer = Framer()

    def round_trip(data: bytes) -> bytes:
        framer.feed(data)
        message = framer.next()
        assert isinstance(message, Message)
        del message[tags.BeginString], message[tags.BodyLength], message[tags.CheckSum]
        return encode(message)

    return round_trip


def _simplefix() -> _Codec:
    parser = import_module("simplefix").FixParser()

    def round_trip(data: bytes) -> bytes:
        parser.append_buffer(data)
        encoded: bytes = parser.get_message().encode()
        return encoded

    return round_trip


def _rate(name: str, codec: _Codec, messages: list[bytes]) -> float:
    with Stopwatch() as watch:
        encoded = list(map(codec, messages))
    if encoded != messages:
        raise CheckError(f"{name} did not give back the bytes that it was given")
    return len(messages) / watch.seconds
