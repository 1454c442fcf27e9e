"""A scripted client, joined to an acceptor in memory. It builds its bytes without our encoder."""

from protocols.fix.acceptor import Acceptor
from protocols.fix.formats import SECOND, format_timestamp
from protocols.fix.framer import Framer
from protocols.fix.message import Message
from protocols.fix.settings import Settings
from protocols.fix.validation import validate

START = 1_724_853_600 * SECOND
TIME = "20240828-14:00:00.000"
ORDER = f"11=a|55=ABCD|54=1|38=100|40=2|44=10.00|59=R|60={TIME}|528=A"
OPTION_ORDER = (
    f"11=a|55=ABCD|54=1|38=1|40=2|44=1.05|59=0|60={TIME}"
    "|167=OPT|200=202409|205=20|201=1|202=10|204=0"
)
LOGON = "98=0|108=30"
DUPLICATE = f"43=Y|122={TIME}"
REPORT = {37: 1, 11: "a", 17: 1, 20: 0, 150: 0, 39: 0, 55: "ABCD", 54: 1, 151: 100, 14: 0, 6: 0}
REPORT |= {60: TIME}


def wire(body, *, begin="FIX.4.2", length_error=0, checksum_error=0):
    body = f"{body}|"
    data = f"8={begin}|9={len(body) + length_error}|{body}".replace("|", "\x01").encode("latin-1")
    return data + b"10=%03d\x01" % ((sum(data) + checksum_error) % 256)


def read_all(data):
    framer = Framer()
    framer.feed(data)
    return list(iter(framer.next, None))


def fields_of(text):
    return {int(tag): value for tag, value in (field.split("=", 1) for field in text.split("|"))}


class Peer:
    def __init__(self, acceptor=None, now=START, **settings):
        self.acceptor = acceptor or Acceptor(settings=Settings(**settings))
        self.now = now
        self.delivered = []
        self.connection = self.acceptor.connect(now)

    @property
    def session(self):
        return self.acceptor.sessions["FIRM"]

    @property
    def delivered_numbers(self):
        return [message.sequence_number for message in self.delivered]

    def build(self, kind, number, body="", *, sender="FIRM", target="MIAX", skew_s=0, **faults):
        time = format_timestamp(self.now + skew_s * SECOND)
        header = f"35={kind}|34={number}|49={sender}|56={target}|52={time}"
        return wire(f"{header}|{body}" if body else header, **faults)

    def send(self, *parts, **options):
        self.send_bytes(self.build(*parts, **options))

    def send_bytes(self, data):
        self.delivered += self.connection.receive(data, self.now)

    def logon(self, body=LOGON):
        self.send("A", 1, body)
        self.expect("35=A|34=1")
        return self

    def reconnect(self):
        self.connection.close()
        self.connection = self.acceptor.connect(self.now)

    def report(self, **options):
        return self.session.send("8", REPORT, self.now, **options)

    def wait(self, seconds):
        end = self.now + round(seconds * SECOND)
        while (due := self.connection.next_timer_ns()) is not None and due <= end:
            self.now = due
            self.connection.tick(due)
        self.now = end

    def expect(self, *patterns):
        """Exactly these messages were sent, all valid. `tag=` means that the tag is absent."""
        messages = read_all(b"".join(iter(self.connection.take_output, b"")))
        assert all(isinstance(each, Message) and not validate(each) for each in messages), messages
        assert len(messages) == len(patterns), messages
        for message, pattern in zip(messages, patterns, strict=True):
            wanted = fields_of(pattern)
            assert {tag: message.get(tag, "") for tag in wanted} == wanted, message
        return messages

    def expect_next_inbound(self, number):
        """The session is alive, has nothing unsaid, and takes this number without complaint."""
        self.send("1", number, "112=alive")
        self.expect("35=0|112=alive")

    def expect_closed(self, reason, *patterns):
        self.expect(*patterns)
        assert self.connection.closed
        assert reason in self.connection.close_reason
