"""Text files as editors really save them, and the JSON and TOML in them."""

import codecs
import io
import json
import math
import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import orjson

from jaxopt_cmfl.io.unpacking import DAMAGE, unpacked
from jaxopt_cmfl.model import limits
from jaxopt_cmfl.model.errors import InputError, brief, located, note

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_NOT_ASCII = re.compile("[^\x00-\x7f]")
_STRINGS = re.compile(r'"(?:[^"\\]++|\\.)*+"?')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_DEEP_KEY = re.compile(rf"(\.[ \t]*+[\w\"'-]++[ \t]*+){{{limits.MAX_NESTING}}}")
_BLOCK = 2**20


@contextmanager
def reading(path: object) -> Iterator[None]:
    """Turn the errors of opening and decoding a file into ours."""
    try:
        yield
    except DAMAGE as error:
        raise InputError(f"{path}: cannot unpack it; it may be cut short: {error}") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot read it: {(error.strerror or str(error)).lower()}"
        ) from None
    except UnicodeError as error:
        raise InputError(f"{path}: is not valid text: {error}") from None


@contextmanager
def open_text(
    path: Path, encoding: str | None = None, member: str | None = None
) -> Iterator[TextIO]:
    """Open by the byte-order mark, else by `encoding`, else as UTF-8 with stray bytes escaped."""
    with unpacked(path, member) as (raw, *_), _as_text(raw, encoding) as text:
        yield text


def _as_text(raw: Any, encoding: str | None) -> TextIO:
    head = raw.peek(64)[:64]
    for mark, name in _MARKS:
        if head.startswith(mark):
            encoding = name
            break
    else:
        if len(head) > 1 and (head[0] == 0) != (head[1] == 0):
            encoding = "utf-16-be" if head[0] == 0 else "utf-16-le"
    return io.TextIOWrapper(raw, encoding or "utf-8", "strict" if encoding else "surrogateescape")


def mend_code_page(text: str, place: object) -> str:
    """Bytes that are not UTF-8 are read as Windows-1252, and the user is told."""
    if text.isascii() or not (stray := _NOT_UTF8.search(text)):
        return text
    around = text[max(stray.start() - 12, 0) : stray.end() + 12].encode(errors="surrogateescape")
    sample = brief(around.decode("cp1252", "replace"))
    note(
        f"{place}: is not UTF-8, so it was read as Windows-1252; if {sample} looks wrong, save it "
        "as UTF-8"
    )
    try:
        if len(_NOT_ASCII.findall(text[:_BLOCK])) >= 2 * len(_NOT_UTF8.findall(text[:_BLOCK])) > 0:
            # Mostly UTF-8, with a few bytes pasted in from elsewhere.
            return _NOT_UTF8.sub(lambda byte: _as_windows(byte[0]), text)
        return _as_windows(text)
    except UnicodeError:
        raise InputError(f"{place}: is neither UTF-8 nor Windows-1252; save it as UTF-8") from None


def _as_windows(text: str) -> str:
    return text.encode(errors="surrogateescape").decode("cp1252")


def read_text(
    path: Path,
    limit: int = limits.MAX_LINE_BYTES,
    encoding: str | None = None,
    member: str | None = None,
) -> str:
    with reading(path), open_text(path, encoding, member) as file:
        text = "" if path.stat().st_size > limit else file.read(limit + 1)
        if len(text) > limit or path.stat().st_size > limit:
            raise limits.too_large(f"{path}: the file", limit)
        return mend_code_page(text, path).rstrip("\x1a")  # old DOS programs end a file with Ctrl-Z


def read_lines(path: Path) -> Iterator[tuple[int, str | None]]:
    """Numbered lines that are not blank. One over the limit is skipped, and comes as None."""
    with reading(path), open_text(path) as file:
        number = 0
        while line := file.readline(_BLOCK):
            number += 1
            parts, size = [line], len(line)
            while (
                not line.endswith("\n")
                and size <= limits.MAX_LINE_BYTES
                and (line := file.readline(_BLOCK))
            ):
                parts.append(line)
                size += len(line)
            if size > limits.MAX_LINE_BYTES:
                parts.clear()
                yield number, None
                while line and not line.endswith("\n"):
                    line = file.readline(_BLOCK)
                    if (size := size + len(line)) > limits.LONGEST_SKIPPED_LINE:
                        raise InputError(
                            f"{path}, line {number}: does not end, so the rest was not read"
                        )
            elif text := "".join(parts).strip(" \t\r\n\ufeff\x1a"):  # joined files keep their marks
                yield number, text


def parse_json(text: str | None, place: object = "", *, flat: bool = False) -> Any:
    """Parse within the limits. With `flat`, a repeated key is an error."""
    if text is None:
        raise limits.too_large("the line's length", limits.MAX_LINE_BYTES)
    if len(text) > limits.MAX_JSON_LISTS:
        _check_counts(text)
    try:
        data = orjson.loads(text)
        # More colons than keys may be a repeated key, which orjson would pass over in silence.
        if not flat or (isinstance(data, dict) and text.count(":") == len(data)):
            return data
    except orjson.JSONDecodeError:
        pass
    data = None
    return _parse_slowly(text, place)


def _check_counts(text: str) -> None:
    if text.count(",") > limits.MAX_JSON_VALUES:
        raise InputError(f"the number of values is over the limit of {limits.MAX_JSON_VALUES:,}")
    if text.count("[") + text.count("{") > limits.MAX_JSON_LISTS:
        check_nesting(text[:_BLOCK])
        raise InputError(f"the number of lists is over the limit of {limits.MAX_JSON_LISTS:,}")


def check_nesting(text: str) -> None:
    depth = 0
    for bracket in _STRINGS.sub("", text).encode(errors="replace").translate(None, _NOT_BRACKETS):
        depth += 1 if bracket in b"[{" else -1
        if depth > limits.MAX_NESTING:
            raise InputError(f"the nesting is over the limit of {limits.MAX_NESTING} levels")


def _parse_slowly(text: str, place: object) -> Any:
    """The standard parser lets NaN through to the field checks, which can name where it is."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, count in Counter(key for key, _ in pairs).items():
            if count > 1:
                raise InputError(f"field {brief(key)} appears {count} times")
        return dict(pairs)

    def finite(digits: str) -> float | str:
        # As a float, infinity would forbid a pair; in files only null does.
        return digits if math.isinf(number := float(digits)) else number

    check_nesting(text)
    try:
        text = mend_code_page(text, place)
        return json.loads(text, object_pairs_hook=unique, parse_float=finite, parse_constant=finite)
    except json.JSONDecodeError as error:
        line = f"line {error.lineno}, " if "\n" in text else ""
        raise InputError(f"not valid JSON at {line}column {error.colno}: {error.msg}") from None
    except InputError:
        raise
    except (ValueError, MemoryError) as error:
        raise InputError(
            f"not valid JSON: {str(error)[:100] or 'too large for the memory'}"
        ) from None


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, limits.MAX_TOML_BYTES)
    with located(path):
        check_nesting(text)
        if _DEEP_KEY.search(text):
            raise InputError(f"the nesting is over the limit of {limits.MAX_NESTING} levels")
        try:
            return tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            hint = "; write a Windows path with / or in 'single quotes'" if "\\" in text else ""
            raise InputError(f"not valid TOML: {str(error)[:200]}{hint}") from None
