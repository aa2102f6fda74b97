"""The project's symbols spelt out in ASCII, for a plain terminal or a FITS header."""

SPELLINGS = {"κ": "kappa", "ε": "epsilon", "χ": "chi", "θ": "theta", "Δ": "Delta ", "Σ": "Sigma_"}
SPELLINGS |= {"Λ": "L", "☉": "sun", "′": "'", "″": '"', "−": "-", "≤": "<=", "≥": ">=", "±": "+-"}
SPELLINGS |= {"×": "x", "°": " deg", "²": "^2", "…": "...", "δ": "delta", "λ": "lambda", "₂": "_2"}


def in_ascii(text: str) -> str:
    """``text`` with its symbols spelt out, and any other character beyond ASCII escaped."""
    plain = "".join(SPELLINGS.get(symbol, symbol) for symbol in text)
    return plain.encode("ascii", "backslashreplace").decode()
