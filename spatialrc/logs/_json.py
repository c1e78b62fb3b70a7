"""Logs in JSON, as one document or one to a line."""

import json
import re
from collections import Counter
from typing import Any

from ._flatten import flatten
from ._long_format import one_column_per_signal
from ._table import INCOMPLETE, Table, limit

_REMARKS = re.compile(r"(?:\s*+(?://|#|```)[^\n]*+\n)*+")
_INDEX = re.compile(r"-?\d[\d.e+-]*")
_START = re.compile(r"""\s*(\{\s*["'}]|\[[\s\[]*(\{|["\d-]|null|NaN))""")


def _object(pairs: list[tuple[str, Any]]) -> Any:
    found = dict(pairs)
    if len(found) < len(pairs):
        name = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"it has the key {name!r} twice in one object; rename one")
    # pandas writes a list as an object whose keys are the index.
    indexed = len(found) > 1 and all(map(_INDEX.fullmatch, found))
    plain = indexed and not any(isinstance(value, list) for value in found.values())
    return list(found.values()) if plain else found


_DECODER = json.JSONDecoder(object_pairs_hook=_object, parse_int=float)


def read_document(text: str) -> Table | None:
    """Return the columns of a JSON document, or None if `text` is something else."""
    if not _START.match(text, start := next(_REMARKS.finditer(text)).end()):
        return None
    limit("bytes of JSON, labelled or listed values", len(text))
    text = "\n" * text.count("\n", 0, start) + text[start:].rstrip("`\n ")
    if re.match(r"\s*\{'\w+': \[", text):  # a dict of lists, as Python prints it
        text = text.replace("'", '"')
    try:
        table = Table(flatten(_DECODER.decode(text)))
        return one_column_per_signal(table) or table
    except json.JSONDecodeError as error:
        one_line = "\n" not in text.strip()
        nested = re.match(r"\s*(\{|\[\s*[\[{]|\[[^\]]*+$)", text) and not text.lstrip().startswith(
            "[[ "
        )
        if (
            nested
            and "'" not in text[:100]
            and error.msg != "Extra data"
            and (one_line or error.lineno > 2)
        ):
            raise ValueError(
                f"it is not valid JSON at line {error.lineno}, column {error.colno} "
                f"({error.msg}); correct it, or save it again if it is cut short"
            ) from None
    return None


def read_lines(lines: list[str], sample: list[str]) -> Table | None:
    """Return the columns of a file with a JSON object on each line, or None if it has not."""
    if 2 * sum(bool(re.match(r'\s*\{\s*"', line)) for line in sample) <= len(sample):
        return None
    limit("bytes of JSON, labelled or listed values", sum(map(len, lines)))
    table = Table([])
    records = []
    for i, line in enumerate(lines):
        try:
            record = _DECODER.decode(line.rstrip(", "))
        except json.JSONDecodeError:
            record = None
        if isinstance(record, dict):
            records.append(record)
        else:
            table.skipped[i + 1] = (
                INCOMPLETE if '"' in line else "text" if line.strip() else "empty"
            )
    table.columns = flatten(records)
    return one_column_per_signal(table) or table
