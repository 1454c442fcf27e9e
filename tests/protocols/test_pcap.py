import struct

import pytest

from protocols import pcap

CLIENT, SERVER = ("127.0.0.1", 50_000), ("127.0.0.2", 9_000)


def frames(records):
    while records:
        seconds, nanoseconds, size, _ = struct.unpack_from("<IIII", records)
        yield seconds * 10**9 + nanoseconds, records[16 : 16 + size]
        records = records[16 + size :]


def sums_to_ones(data):
    total = sum(word for (word,) in struct.iter_unpack("!H", data + bytes(len(data) % 2)))
    while total > 0xFFFF:
        total = (total & 0xFFFF) + (total >> 16)
    return total == 0xFFFF


def test_a_connection_is_segmented_numbered_and_checksummed():
    stream = pcap.TcpStream(CLIENT, SERVER)
    records = stream.open(1) + stream.from_client(2, b"abc") + stream.from_server(3, b"x" * 1441)
    seen = []
    for time_ns, frame in frames(records + stream.close(4)):
        header, segment = frame[14:34], frame[34:]
        assert sums_to_ones(header)
        assert sums_to_ones(header[12:] + struct.pack("!HH", 6, len(segment)) + segment)
        seen.append((time_ns, *struct.unpack_from("!H2xIIxB", segment), len(segment) - 20))
    assert seen == [
        (1, 50_000, 0, 0, 0x02, 0),
        (1, 9_000, 0, 1, 0x12, 0),
        (1, 50_000, 1, 1, 0x10, 0),
        (2, 50_000, 1, 1, 0x18, 3),
        (3, 9_000, 1, 4, 0x18, 1440),
        (3, 9_000, 1441, 4, 0x18, 1),
        (4, 9_000, 1442, 4, 0x11, 0),
        (4, 50_000, 4, 1443, 0x11, 0),
        (4, 9_000, 1443, 5, 0x10, 0),
    ]


def test_sequence_numbers_wrap():
    stream = pcap.TcpStream(CLIENT, SERVER, initial_sequence=2**32 - 1)
    *_, (_, frame) = frames(stream.open(0))
    assert struct.unpack_from("!II", frame, 38) == (0, 0)


def test_a_multicast_datagram_keeps_its_time_to_the_nanosecond():
    time_ns = 1_724_851_800_123_456_789
    ((stamp, frame),) = frames(pcap.UdpFlow(SERVER, ("239.129.2.3", 5)).datagram(time_ns, b"abc"))
    assert (stamp, frame[:6].hex(), frame[42:]) == (time_ns, "01005e010203", b"abc")
    assert sums_to_ones(frame[26:34] + struct.pack("!HH", 17, 11) + frame[34:])


def test_ipv6():
    ((_, frame),) = frames(pcap.UdpFlow(("::1", 1), ("::1", 2)).datagram(0, b"abc"))
    assert (frame[12:15].hex(), frame[62:]) == ("86dd60", b"abc")
    assert sums_to_ones(frame[22:54] + struct.pack("!II", 11, 17) + frame[54:])
    with pytest.raises(ValueError, match="same IP version"):
        pcap.UdpFlow(("::1", 1), SERVER)
