"""What one cell of text looks like."""

import re

_MARKERS = {"", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "#n/a", "#na", "<na>", "nat", "\\n"}

# Spellings that differ from ASCII only in looks: minus signs, thin spaces, apostrophes and full-width forms.
_LOOKALIKES = str.maketrans(
    dict.fromkeys("−‐‑‒–﹣", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000’'", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u202a\u202c\ufeff", "")
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_NUMBER = r"[-+]?(?:\d{1,3}(?:[., ]\d{3}){1,8}|\d+)(?:[.,]\d+|\.)?(?:[ed][-+]?\d+)?|[-+]?[.,]\d+(?:e[-+]?\d+)?"
_DATE = (
    r"(?:\d{1,4}[-/.年]\d{1,2}(?:[-/.月]\d{1,4})?[日月]?|\d{4}[- ]?[qmw]\d\d?|q\d[- ]?\d{4}|\d{8}"
    rf"|(?:[a-z]{{3,9}},? )?(?:\d{{1,4}}(?:st|nd|rd|th)?[-/ ]?)?{_MONTH}[-/ ]?\d{{1,4}}(?:st|nd|rd|th)?(?:,? \d{{4}})?)"
)
_TIME = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?[a-z]{1,4})?(?: ?[-+]\d\d(?::?\d\d)?)?"
_FAULTY = re.compile(r"#[A-Z/0]+[!?]|#{3,20}|[-+]?[Ii]nf(inity)?|[Tt]rue|[Ff]alse|TRUE|FALSE")
_VALUE = re.compile(rf"{_NUMBER}|{_DATE}(?:(?:t|,? ){_TIME}|t\d{{4,6}}z?)?|{_TIME}", re.IGNORECASE)


def tidy(cell: str) -> str:
    """The cell in plain characters, without spaces or a spreadsheet's quoting around it."""
    if not cell.isascii() or "'" in cell:
        cell = cell.translate(_LOOKALIKES)
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def is_missing(cell: str) -> bool:
    """Whether a tidy cell is a usual marker. A lone dash is not: accountants write zero so."""
    return cell.lower() in _MARKERS or not cell.strip("*")


def is_value(cell: str) -> bool:
    """Whether a tidy cell is shaped like a number or a date."""
    return len(cell) < 80 and _VALUE.fullmatch(cell) is not None


def is_nearly_value(cell: str) -> bool:
    """Also true of a flag, and of 11O0 or #DIV/0!, which must be reported and not taken for a title."""
    if is_value(cell) or _FAULTY.fullmatch(cell):
        return True
    return 0 < len(cell) < 40 and not cell[0].isalpha() and 2 * sum(map(str.isdigit, cell)) >= len(cell)
