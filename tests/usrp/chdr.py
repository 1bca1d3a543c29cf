"""CHDR, the packet format between a USRP and its host, in little-endian words of 64 bits."""

import struct
from enum import IntEnum
from typing import NamedTuple

WORD = 8


class Kind(IntEnum):
    MANAGEMENT = 0
    STREAM_STATUS = 1
    STREAM_COMMAND = 2
    CONTROL = 4
    DATA = 6
    TIMED_DATA = 7


def bits(word, first, count):
    return word >> first & ((1 << count) - 1)


def padded(length):
    return -(-length // WORD) * WORD


class Packet(NamedTuple):
    raw: bytes
    kind: Kind
    destination: int
    length: int
    sequence: int
    ends_burst: bool

    @classmethod
    def parse(cls, raw):
        (header,) = struct.unpack_from("<Q", raw)
        kind = Kind(bits(header, 53, 3))
        return cls(
            raw, kind, bits(header, 0, 16), bits(header, 16, 16), bits(header, 32, 16), bool(bits(header, 57, 1))
        )

    def word(self, index):
        """The header is word 0."""
        return struct.unpack_from("<Q", self.raw, WORD * index)[0]

    def words(self):
        return [self.word(index) for index in range(len(self.raw) // WORD)]

    def samples(self):
        """The bytes after the header and the stamp."""
        return self.raw[WORD * (2 if self.kind == Kind.TIMED_DATA else 1) : self.length]


def pack(words):
    return struct.pack(f"<{len(words)}Q", *words)


def build(kind, destination, words, samples=b"", sequence=0):
    length = WORD * (1 + len(words)) + len(samples)
    return pack([kind << 53 | bits(sequence, 0, 16) << 32 | length << 16 | destination, *words]) + samples
