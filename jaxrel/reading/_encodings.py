"""From bytes to text."""

import codecs
import re
from typing import NamedTuple

from jaxrel._errors import DataError
from jaxrel.reading._names import topics

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
]  # fmt: skip
_FENCED = re.compile(r"(?s)(.*?^)```\w*[ \t]*(?=[\r\n])(.*[\r\n])```\s*\Z", re.M)
_DECLARED = re.compile(
    rb"\s*<\?xml[^>]*encoding=[\"']((?:iso|windows|cp|koi|shift|euc|gb|big)[\w-]*)", re.I
)
_CODE_PAGES = ("cp1252", "cp1251", "cp1250", "cp932", "gb18030", "cp949", "koi8-r", "cp866")


class Text(NamedTuple):
    text: str
    guessed: str | None  # the encoding, if nothing gave it and it is not UTF-8


def decoded(raw: bytes, encoding: str | None) -> Text:
    chosen = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if not chosen and raw.rstrip(b"\0")[:200].count(0) > len(raw[:200]) // 4:
        chosen = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    guessed = None
    try:
        text = raw.decode(chosen or "utf-8")
    except LookupError:
        raise DataError(f"Unknown encoding {encoding!r}.") from None
    except UnicodeError as error:
        if chosen:
            raise DataError(f"It is not valid {chosen} text ({error}); set --encoding.") from None
        # Digits are the same in every code page, so a wrong guess can garble only words.
        guessed = _code_page(raw[:4000])
        text = raw.decode(guessed, errors="replace")
    text = text.rstrip("\x1a\0")
    top = text[:4000]
    if "\0" in text and len(re.findall(r"[\0-\x08\x0e-\x1f]", top)) > 3 + len(top) / 20:
        raise DataError("It is not text, xlsx or Parquet.")
    # A stray NUL does no harm in a title, and must not join the digits of a number.
    text = text.replace("\ufeff", "").replace("\0", "\ufffd")
    fenced = "```" in text[:2000] and _FENCED.match(text)
    if fenced:
        text = "\n" * fenced[1].count("\n") + fenced[2]
    return Text(text, guessed)


def _code_page(top: bytes) -> str:
    """The one that XML declares, or that shows the most familiar words; failing that, the Western one."""
    declared = _DECLARED.match(top)
    if declared:
        try:
            return codecs.lookup(declared[1].decode()).name
        except LookupError:
            pass

    def familiar(page: str) -> int:
        found = set(re.findall(r"\w+", top.decode(page, errors="replace")))
        return sum(bool(topics(word)) for word in found if not word.isascii())

    return max(_CODE_PAGES, key=familiar)
