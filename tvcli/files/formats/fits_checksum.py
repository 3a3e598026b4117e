"""The DATASUM and CHECKSUM of a FITS HDU. Astropy's own need all the data in memory."""

from __future__ import annotations

from typing import BinaryIO

import numpy as np

_ALL_ONES = 0xFFFFFFFF
_PUNCTUATION = frozenset(b":;<=>?@[\\]^_`")
NO_CHECKSUM = "0" * 16  # stands in the header while it is summed


def ones_complement_sum(file: BinaryIO, start: int, stop: int) -> int:
    """Sum the 32-bit words between two positions, with end-around carry."""
    total = 0
    file.seek(start)
    for position in range(start, stop, 1 << 20):
        total += int(np.frombuffer(file.read(min(1 << 20, stop - position)), ">u4").sum(dtype=np.uint64))
    return total and (total - 1) % _ALL_ONES + 1


def checksum(header_sum: int, data_sum: int) -> str:
    """Encode the CHECKSUM value that, in place of `NO_CHECKSUM`, makes the HDU sum to all ones."""
    columns = []
    for byte in (-(header_sum + data_sum) % _ALL_ONES).to_bytes(4):
        share = ord("0") + byte // 4
        column = [share + byte % 4, share, share, share]
        for first in (0, 2):
            while _PUNCTUATION.intersection(column[first : first + 2]):
                column[first] += 1
                column[first + 1] -= 1
        columns.append(column)
    text = bytes(code for word in zip(*columns, strict=True) for code in word).decode()
    return text[-1] + text[:-1]  # the value begins one byte before a word does
