"""From a path to bytes, and from bytes to text, JSON or XML, within the limits."""

import codecs
import gzip
import io
import json
import lzma
import re
import zipfile
import zlib
from collections import Counter
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from ....models.core.errors import BadInput
from . import limits

_ARCHIVE_ERRORS = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_SNIFFED_BYTES = 400
"""So much of a file's beginning shows whether it is UTF-16, in which every other byte of a digit or letter is zero."""


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise BadInput(f"{path}: there is no such file. Correct the key file.")
        limits.check_bytes(path.name, path.stat().st_size, limits.MAX_BYTES)
        return path.read_bytes()
    except OSError as error:
        raise BadInput(f"{path}: cannot be opened ({error.strerror}). Check its permissions.") from None


def gunzip(name: str, content: bytes) -> bytes:
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limits.MAX_BYTES + 1)
    except _ARCHIVE_ERRORS:
        raise damaged(name, "gzip file") from None
    limits.check_bytes(name, len(content), limits.MAX_BYTES)
    return content


def unzip(name: str, content: bytes) -> dict[str, bytes]:
    """Every file of a zip archive. What comes out is counted, since the sizes that an archive declares can lie."""
    members, size = {}, 0
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            limits.check_bytes(name, sum(member.file_size for member in archive.infolist()), limits.MAX_BYTES)
            for member in archive.infolist():
                if member.is_dir() or member.filename.startswith("__MACOSX/"):
                    continue
                # Other methods are unpacked in one piece, however large.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise BadInput(f"{name}: is packed by an unusual method. Unpack it first.")
                with archive.open(member) as stream:
                    members[member.filename] = stream.read(limits.MAX_BYTES + 1 - size)
                size += len(members[member.filename])
                limits.check_bytes(name, size, limits.MAX_BYTES)
    except _ARCHIVE_ERRORS:
        raise damaged(name, "zip archive or workbook") from None
    return members


def damaged(name: str, what: str) -> BadInput:
    return BadInput(f"{name}: is not a whole {what}; it may be cut short, damaged or locked. Export it again.")


def decode(name: str, content: bytes, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    """The text, with plain line ends, and a note if its code page had to be assumed."""
    notes: tuple[str, ...] = ()
    detected = next((codec for mark, codec in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    head = content[:_SNIFFED_BYTES]
    if not detected and head.count(0) > len(head) / 4:
        detected = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(detected or encoding or "utf-8")
        text.encode()
    except LookupError:
        raise BadInput(f'{name}: {encoding!r} is not a code page. Set encoding to one such as "cp1250".') from None
    except ValueError:
        if detected or encoding:
            raise BadInput(f"{name}: is not {detected or encoding} text. Save it as UTF-8, or set encoding.") from None
        # Digits and separators are the same in every code page, so only names can come out wrong.
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        notes = ("Not UTF-8, so read as Windows-1252. If names look wrong, set encoding.",)
    text = text.rstrip("\0\x1a").replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise BadInput(f"{name}, line {line}: holds a zero byte, so it is not text. Export it as CSV, xlsx or parquet.")
    return text, notes


def parse_json(name: str, text: str) -> Any:
    """One document, or a list of them if there is one on each line."""
    limits.check_bytes(name, len(text), limits.MAX_DOCUMENT_BYTES)
    limits.check_nesting(name, _json_depth(text))

    def without_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        fields = dict(pairs)
        if len(fields) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise BadInput(f"{name}: the key {key[:60]!r} is given twice in one object. Remove one.")
        return fields

    decoder, blank = json.JSONDecoder(object_pairs_hook=without_repeated_keys), re.compile(r"\s*")
    documents, position = [], 0
    try:
        while (space := blank.match(text, position)) and space.end() < len(text):
            document, position = decoder.raw_decode(text, space.end())
            documents.append(document)
    except json.JSONDecodeError as error:
        cause = "it is cut short" if error.pos >= len(text.rstrip()) else error.msg.lower()
        raise BadInput(f"{name}, line {error.lineno}: is not valid JSON ({cause}). Download it again.") from None
    except ValueError:
        raise BadInput(f"{name}: holds a number with thousands of digits. Download it again.") from None
    return documents[0] if len(documents) == 1 else documents


def _json_depth(text: str) -> int:
    """How deep the brackets outside strings nest. It is counted before parsing, since the parser recurses."""
    codes = np.frombuffer(text.encode().replace(b"\\\\", b"").replace(b'\\"', b""), np.uint8)
    codes = codes[np.isin(codes, list(b'"[]{}'), kind="sort")]
    brackets = codes[~np.logical_xor.accumulate(codes == ord('"')) & (codes != ord('"'))]
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    return int(np.cumsum(opens.astype(np.int8) * 2 - 1, dtype=np.int32).max(initial=0))


def parse_xml(name: str, text: str) -> Element:
    """The root element, with name spaces taken off the tags."""
    limits.check_bytes(name, len(text), limits.MAX_DOCUMENT_BYTES)
    if re.match(r"\s*<(!doctype\s+)?html", text, re.IGNORECASE):
        raise BadInput(f"{name}: is a web page, not data. Download the export itself.")
    depth = 0
    try:
        events = ElementTree.iterparse(io.StringIO(text.lstrip()), ("start", "end"), forbid_dtd=True)
        for event, element in events:
            depth += 1 if event == "start" else -1
            limits.check_nesting(name, depth)
            element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException:
        raise entities_refused(name) from None
    except ParseError as error:
        raise BadInput(f"{name}: is not valid XML ({error}). Download it again.") from None
    root: Element = events.root
    return root


def entities_refused(name: str) -> BadInput:
    return BadInput(f"{name}: declares a document type or XML entities, which are refused. Export it again.")
