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


def _unicode_form(content: bytes) -> str:
    """Return the form that a byte-order mark shows, or the zero bytes beside ASCII digits."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:4096].rstrip(b"\0")
    even, odd = (start[i::2].count(0) > len(start) / 4 for i in (0, 1))
    return "utf-8" if even == odd else "utf-16-be" if even else "utf-16-le"


def _code_page(content: bytes) -> str:
    """Return the likeliest legacy encoding. It decides how names are spelled, and no number."""
    start = next(re.finditer(rb"[\x80-\xff]", content)).start()
    nearby = content[max(0, start - 1000) : start + 100_000].splitlines()
    sample = b"\n".join([line for line in nearby if not line.isascii()][:200])
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"  # single accents and signs, too few for statistics
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=[*_CODE_PAGES, "cp1252"]).best()
    return "latin-1" if best is None else best.encoding


def decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """Return the text of `content` with plain line ends, and a note on a guessed encoding."""
    notes, chosen = [], encoding or _unicode_form(content)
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
    if len(re.findall(r"[\0-\x08\x0e-\x1a]", text[:4096])) > len(text[:4096]) / 50:
        raise ValueError("it is not text, nor a known format; unpack it, or save the log as CSV")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, notes
