"""Give a type to each value of a reader's own parameter, as ``papermill -p`` does."""

import ast
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from lenscore.errors import InputError

_CONSTANTS = {"True": True, "False": False, "None": None}
#: An annotation that is a truth value or a container, alone or with None.
_LITERAL_TYPE = re.compile(
    r"(?:typing\.)?(?:optional\[)?(bool|list|tuple|sequence|dict)(?:\[.*)?\]?(?: \| none)?"
)
_KINDS = {"bool": bool, "list": list, "tuple": list, "sequence": list, "dict": dict}


def typed(name: str, value: Any, annotation: str) -> Any:
    """``value`` as plain Python data, for the parameter ``name`` with this ``annotation``.

    Text is read as papermill reads it, unless the annotation asks for text, a truth value, a list
    or a dict.
    """
    if not isinstance(value, str):
        return _plain(value)
    word = str(value)
    if annotation == "str":
        return word
    literal_type = _LITERAL_TYPE.fullmatch(annotation.lower())
    if not literal_type:
        return _as_papermill(word)

    kind = _KINDS[literal_type[1]]
    literal = _plain(_as_literal(word))
    is_switch = kind is bool and literal in (0, 1)
    if not (literal is None or isinstance(literal, kind) or is_switch):
        example = {bool: "True or False", list: "a list like [1,2]", dict: 'a dict like {"a":1}'}
        raise InputError(f"{name} is annotated as {annotation}: give {example[kind]}, not {word!r}")
    return literal


def doubts(name: str, value: Any, annotation: str) -> list[str]:
    """A warning if a `typed` value stayed text, but spells something else, as "false" does."""
    if annotation == "str" or not isinstance(value, str) or isinstance(_as_literal(value), str):
        return []
    remedy = f"write True, False or None, or annotate {name} as bool, list, dict or str"
    return [f"{name} gets {value!r} as text, as in papermill: {remedy}"]


def _as_papermill(word: str) -> Any:
    """True, False or None if spelt so; or else an integer, a float, or the unchanged word."""
    if word in _CONSTANTS:
        return _CONSTANTS[word]
    for number in int, float:
        with suppress(ValueError):
            return number(word)
    return word


def _as_literal(word: str) -> Any:
    """What the word spells in JSON or in Python, or else the word itself."""
    for spelling in word, word.capitalize():
        if spelling in _CONSTANTS:
            return _CONSTANTS[spelling]
    with suppress(ValueError):
        return json.loads(word)
    with suppress(ValueError, SyntaxError, TypeError):
        return ast.literal_eval(word)
    return word


def _plain(value: Any) -> Any:
    """A copy with lists for arrays and tuples, text for paths, and Python's own numbers."""
    if isinstance(value, str | Path):
        return str(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return np.asarray(value).tolist()
