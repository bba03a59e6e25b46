"""A text file's bytes: its compression and its encoding are found, not declared."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from hyperlens.common.decoding import marked_encoding
from hyperlens.common.errors import InputError, log
from hyperlens.common.text import listed
from hyperlens.panel.read.source import unreadable_error

_BLOCK_BYTES = 16 << 20
_SAMPLE_BYTES = 1 << 20
_WESTERN = "cp1252"
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, UnicodeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_HIGH_BYTE = re.compile(rb"[\x80-\xff]")
# Windows-1252 has signs where Central European code pages have letters.
_SIGN_INSIDE_A_WORD = re.compile("[a-z][³¿¹¥£¯][a-z]")


@contextmanager
def open_decompressed(path: Path) -> Iterator[IO[bytes]]:
    """Open a file as bytes, through gzip, bzip2, xz or zip if it is compressed."""
    try:
        with path.open("rb") as file:
            magic = file.read(8)
            file.seek(0)
            if magic.startswith(b"PK\x03\x04"):
                archive = zipfile.ZipFile(file)
                yield archive.open(_only_member(path, archive))
            else:
                openers = (f for mark, f in _DECOMPRESSORS.items() if re.match(mark, magic))
                yield next(openers, lambda plain: plain)(file)
    except (*_DAMAGE, pa.ArrowInvalid) as error:
        raise unreadable_error(str(path), error) from None


def _only_member(path: Path, archive: zipfile.ZipFile) -> str:
    names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
    if len(names) != 1:
        raise InputError(
            f"{path}: the archive holds {listed(names) or 'nothing'}. "
            "Unpack it, and name the one CSV file to read, or the folder."
        )
    return names[0]


def detect_encoding(path: Path) -> str:
    """The file's encoding: the one that it marks, else UTF-8, else a code page, with a notice."""
    with open_decompressed(path) as stream:
        block = stream.read(_BLOCK_BYTES)
        if (marked := marked_encoding(block)) or b"\0" in block:
            return marked or "utf-8"
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block:
                if not block.isascii() or decoder.getstate()[0]:
                    decoder.decode(block)
                block = stream.read(_BLOCK_BYTES)
        except UnicodeDecodeError as error:
            line_start = error.object.rfind(b"\n", 0, error.start) + 1
            encoding = _code_page(error.object[line_start : line_start + _SAMPLE_BYTES])
            name = "Windows-1252" if encoding == _WESTERN else encoding
            log.warning(
                "%s is not UTF-8: read as %s. The key `encoding` names another.", path, name
            )
            return encoding
    return "utf-8"


def _code_page(sample: bytes) -> str:
    """Judge by the distinct cells that are not ASCII: numbers would drown their few words."""
    cells = dict.fromkeys(re.split(rb'[,;\t\r\n"]', sample)[:-1])
    words = b" ".join(cell for cell in cells if not cell.isascii())
    if _is_western(words) or _is_mostly_utf8(sample):
        return _WESTERN
    import chardet

    encoding = str(chardet.detect(words[:20_000])["encoding"] or _WESTERN)
    if b"id,1".decode(encoding, "ignore") != "id,1":
        return _WESTERN
    # Korean and Chinese share byte ranges, but Korean data hardly ever has Chinese characters.
    is_korean = codecs.lookup(encoding).name in ("cp949", "euc_kr")
    has_hanja = re.search("[\u4e00-\u9fff]", words.decode(encoding, "ignore"))
    return "GB18030" if is_korean and has_hanja else encoding


def _is_mostly_utf8(text: bytes) -> bool:
    """Whether only stray bytes are not UTF-8. No code page fits such a mixture."""
    decoded = text.decode("utf-8", "replace")
    return 10 * decoded.count("\ufffd") < len(decoded) - len(decoded.encode("ascii", "ignore"))


def _is_western(text: bytes) -> bool:
    """Whether it reads as Latin words with a few accents, which a detector often gets wrong."""
    try:
        if _SIGN_INSIDE_A_WORD.search(text.decode(_WESTERN)):
            return False
    except UnicodeDecodeError:
        return False
    words = re.findall(rb"[A-Za-z\x80-\xff]{4,}", text)
    high_counts = [len(_HIGH_BYTE.findall(word)) for word in words]
    # A row of dashes or bullets is no word.
    pairs = zip(words, high_counts, strict=True)
    foreign = sum(n for word, n in pairs if 2 * n > len(word) and len(set(word)) > 2)
    return 2 * foreign <= sum(high_counts)
