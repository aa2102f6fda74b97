"""Inline TeX as plain text, for the excerpts of a search, which MathJax does not typeset."""

import re

from docutils.utils.math import tex2unichar

#: Stands for a formula that plain text cannot show.
OMITTED = "…"

_SYMBOLS = (
    tex2unichar.mathalpha
    | tex2unichar.mathbin
    | tex2unichar.mathclose
    | tex2unichar.mathop
    | tex2unichar.mathopen
    | tex2unichar.mathord
    | {name: f" {sign} " for name, sign in tex2unichar.mathrel.items()}
    | {name: f" {name} " for name in ("cos", "det", "exp", "ln", "log", "max", "min", "sin")}
    | {"epsilon": "ε", "lvert": "|", "rvert": "|", "sqrt": "√"}
)
_ACCENTS = {"bar": "\u0304", "hat": "\u0302", "tilde": "\u0303"}
_SMALL = {
    "_": str.maketrans("0123456789+-−", "₀₁₂₃₄₅₆₇₈₉₊₋₋"),
    "^": str.maketrans("0123456789+-−", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁻"),
}

_STYLE = re.compile(r"\\(?:math[a-z]+|text[a-z]*|operatorname|boldsymbol)(?:\{([^{}]*)\})?")
_SPACING = re.compile(r"\\(?:left|right|[bB]igg?|q?quad)(?![a-zA-Z])|\\[,;! ]")
_COMMAND = re.compile(r"\\([a-zA-Z]+)(?: (?=\w))?")  # a space before a letter only ends the name
_ACCENT = re.compile(r"\\(bar|hat|tilde) ?(?:\{(\w)\}|(\w))")
_FRACTION = re.compile(r"\\[dt]?frac(\{[^{}]*\}|\w)(\{[^{}]*\}|\w)")
_NUMERIC_SCRIPT = re.compile(r"([_^])(?:(\d)|\{([\d+−-]+)\})")
_GROUP = re.compile(r"\{([^{}]*)\}")


def as_text(tex: str) -> str:
    r"""A formula in Unicode, such as "γ/(1−κ)" for ``\gamma/(1-\kappa)``, or else `OMITTED`."""
    text = _SPACING.sub(" ", tex)
    text = _STYLE.sub(lambda style: style[1] or "", text)
    text = _COMMAND.sub(lambda command: _SYMBOLS.get(command[1], command[0]), text)
    text = _ACCENT.sub(lambda found: (found[2] or found[3]) + _ACCENTS[found[1]], text)
    text = _NUMERIC_SCRIPT.sub(_small_digits, text)
    text = _FRACTION.sub(r"\1/\2 ", text)
    while _GROUP.search(text):
        text = _GROUP.sub(_bracketed, text)
    if "\\" in text:
        return OMITTED
    text = text.replace("^*", "*").replace("-", "−")
    return " ".join(text.split())


def _small_digits(script: re.Match[str]) -> str:
    """A numeric subscript or superscript in Unicode's lowered or raised digits."""
    digits = script[2] or script[3]
    return digits.translate(_SMALL[script[1]])


def _bracketed(group: re.Match[str]) -> str:
    """The contents of a pair of braces, in parentheses where they would otherwise fall apart."""
    contents = group[1]
    holds_together = re.fullmatch(r".?|\([^()]*\)", contents)
    return contents if holds_together else f"({contents})"
