"""Bytes in any usual encoding to UTF-8."""

import codecs
import re
from collections.abc import Iterable

from railcore.io.tables.sheet import Reading
from railcore.model.errors import InputError

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What spreadsheets save as in each part of the world, the commonest first.
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1254", "cp1253", "cp1257"),
    *("cp1255", "cp1256", "cp874", "iso8859_2", "mac_roman", "cp850"),
)
SYMBOL_IN_WORD = r"[a-zA-Z][¡-¬®¯±¹-¿³]+[a-z]|[£¥¦¨¯³¹¼¾][a-z]"
SAMPLE_BYTES = 1 << 16


def to_utf8(data: bytes, source: str, reading: Reading, expected: Iterable[str] = ()) -> bytes:
    """The text without its byte order mark. Words that are `expected` in it tell one code page from another."""
    encoding = wide_encoding(data)
    if encoding is None:
        marked = data.startswith(codecs.BOM_UTF8)
        data = data.removeprefix(codecs.BOM_UTF8)
        if b"\0" in data:
            raise InputError(f"{source} is not a text file. Give CSV, Parquet or a workbook (xlsx, xls, ods).")
        if data.isascii() or _decoded(data, "utf-8") is not None:
            return data
        if reading.options.encoding is None and (marked or _mostly_utf8(data)):
            return _with_stray_bytes_decoded(data, source, reading)
        encoding = reading.options.encoding or _code_page(data, source, reading, expected)
    try:
        return data.decode(encoding).removeprefix("\ufeff").encode()
    except LookupError:
        raise InputError(f"import.encoding is {encoding!r}, which is no encoding. Use one such as cp1252.") from None
    except ValueError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{source}, row {line}: the text is not {encoding}. Save it as UTF-8, or set import.encoding."
        ) from None


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if the text is in one of them."""
    return next((name for mark, name in BYTE_ORDER_MARKS.items() if data.startswith(mark)), _unmarked_utf16(data))


def _unmarked_utf16(data: bytes) -> str | None:
    """In UTF-16, digits and delimiters leave every other byte zero."""
    sample = data[:400]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None


def _mostly_utf8(data: bytes) -> bool:
    text = data[: 256 * SAMPLE_BYTES].decode("utf-8", "replace")
    undecoded = text.count("\ufffd")
    not_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return not_ascii > 3 * undecoded and not re.search("\ufffd[^\x00-\x7f]|[^\x00-\x7f]\ufffd", text)


def _with_stray_bytes_decoded(data: bytes, source: str, reading: Reading) -> bytes:
    """UTF-8 in which someone typed a letter or two with an editor that knew only Western European text."""
    text = data.decode("utf-8", "surrogateescape")
    stray = re.compile("[\udc80-\udcff]")  # what surrogateescape makes of a byte that is not UTF-8
    row = stray.split(text, 1)[0].count("\n") + 1
    reading.notices.append(f"{source}, row {row}: a byte is not UTF-8 as the rest is, and was read as cp1252.")
    return stray.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text).encode()


def _code_page(data: bytes, source: str, reading: Reading, expected: Iterable[str]) -> str:
    lines = dict.fromkeys(line for line in data[: 256 * SAMPLE_BYTES].splitlines()[:100_000] if not line.isascii())
    sample = b"\n".join(lines)
    if len(lines) > 500:
        sample = sample[:SAMPLE_BYTES].rpartition(b"\n")[0]  # whole lines, so that no character is cut
    texts = {page: text for page in CODE_PAGES if (text := _decoded(sample, page)) is not None}
    words = [word for word in expected if not word.isascii()]
    found = {page: sum(word in text for word in words) for page, text in texts.items()}
    if max(found.values(), default=0):
        return max(found, key=found.__getitem__)
    if _western(texts.get("cp1252")):
        page = "cp1252"
    else:
        from charset_normalizer import from_bytes

        likely = [page for page, text in texts.items() if not re.search(SYMBOL_IN_WORD, text)] or list(texts)
        best = from_bytes(sample, cp_isolation=likely).best()
        page = best.encoding if best else likely[0]
    example = re.search(r"[^,;\t\n\"]*[^\x00-\x7f][^,;\t\n\"]*", sample.decode(page, "replace"))
    gives = f", which gives {example[0][:40]!r}" if example else ""
    reading.notices.append(
        f"{source} is not Unicode and was read as {page}{gives}. If that is wrong, set import.encoding."
    )
    return page


def _western(text: str | None) -> bool:
    """Western text has its accents in ones and twos, and no symbol within a word. Other scripts, misread, do not."""
    return text is not None and not re.search(r"[^\x00-\x7f]{3}|" + SYMBOL_IN_WORD, text)
