"""What mzML and mzXML share: streamed XML, and arrays packed as base64."""

import binascii
import zlib
from collections.abc import Iterator
from typing import IO
from xml.etree.ElementTree import Element, XMLPullParser

import numpy as np

from metabonodes.formats.ms_run import MAX_POINTS_PER_SCAN, DamagedRunError

MAX_BYTES_BETWEEN_TAGS = 2**29
_CHUNK_BYTES = 2**20


def closed_elements(stream: IO[bytes]) -> Iterator[tuple[str, Element]]:
    """Each element with its name, less the namespace, as it ends. The caller clears those that it is done with."""
    parser: XMLPullParser = XMLPullParser(["end"])
    waiting_bytes = 0
    while chunk := stream.read(_CHUNK_BYTES):
        parser.feed(chunk)
        waiting_bytes += len(chunk)
        for *_, element in parser.read_events():
            assert isinstance(element, Element)
            waiting_bytes = 0
            element.tag = element.tag.rpartition("}")[2]
            yield element.tag, element
        if waiting_bytes > MAX_BYTES_BETWEEN_TAGS:
            raise DamagedRunError(f"one of its entries is longer than the limit of {MAX_BYTES_BETWEEN_TAGS >> 20} MB")
    parser.close()


def unpack_bytes(text: str | None, compressed: bool) -> bytes:
    packed = binascii.a2b_base64(text or "")
    if not (compressed and packed):
        return packed
    inflater = zlib.decompressobj()
    unpacked = inflater.decompress(packed, 16 * MAX_POINTS_PER_SCAN)
    if not inflater.eof:
        raise DamagedRunError(f"a scan is incomplete, or longer than the limit of {MAX_POINTS_PER_SCAN:,} points")
    return unpacked


def check_length(numbers: np.ndarray, declared: int) -> np.ndarray:
    if len(numbers) != declared:
        raise DamagedRunError(f"a scan holds {len(numbers):,} numbers where it declares {declared:,}")
    return numbers
