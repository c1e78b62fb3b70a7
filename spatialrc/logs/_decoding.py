"""From the bytes of a text file to its text."""

import codecs
import re

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5", "cp850"]
_START = 4096  # bytes or characters that show whether a file is text, and of which form
_MOST_CONTROL_CHARACTERS = 0.02  # fraction; a serial line may garble a few
_BYTES_FOR_CODE_PAGE = 100_000
_LINES_FOR_CODE_PAGE = 200
_NUL_BETWEEN_WORDS = re.compile(r"\0(?<=[^\s,;|\0]\0)\0*+(?=[^\s,;|])")


def _unicode_form(content: bytes) -> str:
    """Return the form that a byte-order mark shows, or the zero bytes beside ASCII digits."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:_START].replace(b"\0\0", b"")  # padding comes in runs, and UTF-16 does not
    even, odd = (start[i::2].count(0) > len(start) / 4 for i in (0, 1))
    return "utf-8" if even == odd else "utf-16-be" if even else "utf-16-le"


def _code_page(content: bytes) -> str:
    """Return the likeliest legacy encoding. It decides how names are spelled, and no number."""
    start = next(re.finditer(rb"[\x80-\xff]", content)).start()
    nearby = content[max(0, start - _START) : start + _BYTES_FOR_CODE_PAGE].splitlines()
    sample = b"\n".join([line for line in nearby if not line.isascii()][:_LINES_FOR_CODE_PAGE])
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"  # single accents and signs, too few for statistics
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=[*_CODE_PAGES, "cp1252"]).best()
    return "latin-1" if best is None else best.encoding


def _is_text(start: str) -> bool:
    """Return whether `start` has few control characters, and NUL only as padding."""
    controls = len(re.findall(r"[\x01-\x08\x0e-\x1a]", start))
    binary_integers = re.search(r"(?:\0[^\0]\0*){8}", start)
    few = controls <= _MOST_CONTROL_CHARACTERS * len(start.replace("\0", ""))
    return few and not binary_integers


def decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """Return the text of `content` with plain line ends, and a note on a guessed encoding."""
    notes = []
    chosen = encoding or _unicode_form(content)
    try:
        text = content.decode("utf-8-sig" if chosen == "utf-8" else chosen)
    except LookupError:
        raise ValueError(f"encoding must be a name such as 'cp1252', got {encoding!r}") from None
    except UnicodeDecodeError as error:
        if encoding or chosen != "utf-8":
            line = content[: error.start].decode(chosen, "replace").count("\n") + 1
            raise ValueError(
                f"line {line} is not valid {chosen}; check the file, or pass another encoding"
            ) from None
        guess = "utf-8" if content.startswith(codecs.BOM_UTF8) else _code_page(content)
        text = content.decode(guess, "replace")
        notes.append(f"not valid UTF-8, so read as {guess}; pass encoding if names look wrong")
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\x1b" in text:
        text = re.sub(r"\x1b\[[\d;]*[A-Za-z]", "", text)  # colours of a serial console
    if not _is_text(text[:_START]):
        raise ValueError("it is not text, nor a known format; unpack it, or save the log as CSV")
    if "\0" in text:  # padding, which ends the line if it would otherwise join two numbers
        text = _NUL_BETWEEN_WORDS.sub("\n", text).replace("\0", "")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, notes
