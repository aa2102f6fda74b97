"""Text for places that cannot take all of it: a plain terminal, a FITS header, a spreadsheet."""

import re

SPELLINGS = {"κ": "kappa", "ε": "epsilon", "χ": "chi", "θ": "theta", "Δ": "Delta ", "Σ": "Sigma_"}
SPELLINGS |= {"Λ": "L", "☉": "sun", "′": "'", "″": '"', "−": "-", "≤": "<=", "≥": ">=", "±": "+-"}
SPELLINGS |= {"×": "x", "°": " deg", "²": "^2", "…": "...", "δ": "delta", "λ": "lambda", "₂": "_2"}

_FORMULA = re.compile(r"'*\s*[=+@-]")


def in_ascii(text: str) -> str:
    """``text`` with its symbols spelt out, and any other character beyond ASCII escaped."""
    plain = "".join(SPELLINGS.get(symbol, symbol) for symbol in text)
    return plain.encode("ascii", "backslashreplace").decode()


def with_formula_guard(text: str) -> str:
    """``text``, after an apostrophe if a spreadsheet would take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def without_formula_guard(text: str) -> str:
    """The inverse of `with_formula_guard`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
