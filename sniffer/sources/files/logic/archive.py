"""The members of a zip file. Unlike `zipfile`, it gives what a cut-off or damaged file still has."""

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from sniffer.sources.files.capture import CutOffFile, DamagedFile

MAGIC = b"PK\x03\x04"
_HEADER = struct.Struct("<4s2xHH4xIIIHH")
_ENCRYPTED, _SIZES_FOLLOW = 1, 8
_STORED, _DEFLATED = 0, 8
_READ = 2**16
_PIECE = 2**18


class Member(NamedTuple):
    name: str
    offset: int  # of its own header
    packed_size: int
    size: int
    crc: int


def directory(file: BinaryIO) -> list[Member] | None:
    """The list at the file's end. None if there is none that can be read."""
    import zipfile

    try:
        entries = zipfile.ZipFile(file).infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError, OverflowError, struct.error):
        return None
    return [Member(e.filename, e.header_offset, e.compress_size, e.file_size, e.CRC) for e in entries]


def is_sound(file: BinaryIO, listed: list[Member]) -> bool:
    """Does the directory agree with the members' own headers? No checksum guards it."""
    for member in listed:
        own = next(walk(file, member.offset), None)
        if own is None or (own.name != member.name and own.name.isascii()):
            return False
    return {member.offset for member in walk(file)} <= {member.offset for member in listed}


def walk(file: BinaryIO, offset: int = 0) -> Iterator[Member]:
    """From each member's own header to the next, as far as they state their sizes."""
    while header := _header_at(file, offset):
        _, flags, _, crc, packed_size, size, name_size, extra_size = _HEADER.unpack(header)
        yield Member(file.read(name_size).decode(errors="replace"), offset, packed_size, size, crc)
        if flags & _SIZES_FOLLOW:
            return
        offset += _HEADER.size + name_size + extra_size + packed_size


def unpack(file: BinaryIO, member: Member) -> Iterator[bytes]:
    """In pieces of bounded size, and never more than the size that the member states."""
    size = crc = 0
    try:
        for piece in _pieces(file, member):
            size += len(piece)
            if size > member.size:
                raise DamagedFile(f"{member.name} is longer than it claims")
            crc = zlib.crc32(piece, crc)
            yield piece
    except zlib.error:
        raise DamagedFile(f"{member.name} cannot be unpacked") from None
    if (size, crc) != (member.size, member.crc):
        raise DamagedFile(f"{member.name} fails its checksum, so its samples may be wrong")


def _header_at(file: BinaryIO, offset: int) -> bytes | None:
    if not 0 <= offset < file.seek(0, 2):
        return None
    file.seek(offset)
    header = file.read(_HEADER.size)
    return header if len(header) == _HEADER.size and header.startswith(MAGIC) else None


def _pieces(file: BinaryIO, member: Member) -> Iterator[bytes]:
    if not (header := _header_at(file, member.offset)):
        raise DamagedFile(f"{member.name} has a damaged header")
    _, flags, method, _, _, _, name_size, extra_size = _HEADER.unpack(header)
    if flags & _ENCRYPTED or method not in (_STORED, _DEFLATED):
        raise DamagedFile(f"{member.name} is encrypted, or packed in a way that sigrok does not use")
    file.seek(name_size + extra_size, 1)
    inflater = zlib.decompressobj(-zlib.MAX_WBITS)
    left = member.packed_size
    while left and not inflater.eof:
        if not (packed := file.read(min(left, _READ))):
            raise CutOffFile(f"it is cut off in {member.name}")
        left -= len(packed)
        if method == _STORED:
            yield packed
            continue
        while not inflater.eof and (piece := inflater.decompress(packed, _PIECE)):
            packed = inflater.unconsumed_tail
            yield piece
