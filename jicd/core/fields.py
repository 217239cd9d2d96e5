"""The fields of which payloads are made, and a reader that never passes their end."""

import struct

from jicd.core.spans import Data
from jicd.errors import JicdError


def varint(value: int) -> bytes:
    """LEB128: seven bits to a byte, lowest first, with the top bit set where more follow."""
    digits = [value >> shift & 0x7F for shift in range(0, max(value.bit_length(), 1), 7)]
    return bytes([digit | 0x80 for digit in digits[:-1]] + digits[-1:])


def sized(data: bytes) -> bytes:
    """`data` after its length."""
    return varint(len(data)) + data


class Reader:
    """Takes fields off the front of some bytes, and never reads past their end."""

    def __init__(self, data: Data, what: str = "the data"):
        self._data, self._what, self._position = data, what, 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self._position

    def part(self, count: int) -> Data:
        """As `take`, but what lies in a file stays there."""
        if count > self.remaining:
            raise JicdError(f"{self._what} is cut short.")
        self._position += count
        return self._data[self._position - count : self._position]

    def take(self, count: int) -> bytes:
        return bytes(self.part(count))

    def sized(self) -> bytes:
        return self.take(self.varint())

    def unpack(self, layout: str) -> tuple:
        """The little-endian fields of a `struct` format."""
        return struct.unpack("<" + layout, self.take(struct.calcsize("<" + layout)))

    def varint(self) -> int:
        value = 0
        for shift in range(0, 63, 7):
            (byte,) = self.take(1)
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise JicdError(f"{self._what} is damaged.")
