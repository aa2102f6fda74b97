"""Declare an option once, and derive its keyword, flag, notebook parameter and range check."""

import argparse
import inspect
import math
import numbers
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

from lenscore.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class Rule:
    """A value's type, its range if it is a number, and whether it may be None.

    ``count`` makes it a list: of that length, or of any if "+", or from a repeated flag if "*".
    """

    kind: type = str
    low: float = -math.inf
    high: float = math.inf
    optional: bool = False
    count: int | str | None = None
    choices: tuple[str, ...] | None = None

    @property
    def allowed(self) -> str:
        """The values that pass, in words."""
        if self.choices:
            return f"one of {', '.join(self.choices)}"
        if self.kind is str:
            return "text"
        if self.kind is bool:
            return "True or False"
        noun = "a whole number" if self.kind is int else "a number"
        return f"{noun} from {self.low:.10g} to {self.high:.10g}"

    def check(self, flag: str, value: Any) -> None:
        """Refuse a number from Python or the command line that is out of range."""
        kind = numbers.Integral if self.kind is int else numbers.Real
        if not (isinstance(value, kind) and self.low <= float(value) <= self.high):
            raise InputError(f"{flag} must be {self.allowed}, not {value!r}")

    def convert(self, name: str, value: Any) -> Any:
        """A notebook's ``value`` as the right type. papermill gives "1e-3" and "None" as text."""
        if self.optional and (value is None or value in ("None", "null", "")):
            return None
        if self.choices:
            if value in self.choices:
                return value
        elif self.kind is str:
            if isinstance(value, list | tuple):  # as papermill -y gives several cuts
                value = ";".join(map(str, value))
            # papermill turns a name like 2024 into a number.
            if isinstance(value, str | os.PathLike | int | float) and not isinstance(value, bool):
                return str(value)
        elif self.kind is bool:
            if str(value).lower() in ("true", "false"):
                return str(value).lower() == "true"
        else:
            number = as_number(value)
            if self.low <= number <= self.high and self.kind(number) == number:
                return self.kind(number)
        or_none = ", or None" if self.optional else ""
        raise InputError(f"{name} must be {self.allowed}{or_none}; got {value!r}")


def as_number(value: Any) -> float:
    """A number, or text that spells one, as a float; anything else as NaN."""
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (ValueError, TypeError):
        return math.nan


def number_or_text(text: str) -> float | str:
    """``text`` as a float if it spells one. Other text is kept: it may be a sexagesimal angle."""
    number = as_number(text)
    return text if math.isnan(number) else number


def option(meaning: str, metavar: Any = None, *kind: Any, default: Any = None, **rest: Any) -> Any:
    """Declare a field of an `Options` class from its help text, metavar and `Rule` arguments."""
    rule = replace(Rule(*kind, **rest), optional=default is not False)
    return field(default=default, metadata={"help": meaning, "metavar": metavar, "rule": rule})


def flag(name: str) -> str:
    """The flag of ``lenscore map`` for a keyword."""
    return "--" + name.replace("_", "-")


class Repeatable(argparse.Action):
    """Stores a flag's value, and drops none silently if the flag is given again.

    A list of like items, whose usage reads ``RADIUS [RADIUS ...]``, gathers the new items. Any
    other flag takes its last value, with a warning if that differs. So a script can override its
    own defaults by adding a flag.
    """

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: Any,
        option_string: str | None = None,
    ) -> None:
        """Store ``values`` in the ``namespace``, which records the flags that were given so far."""
        given = vars(namespace).setdefault("_flags_given", set())
        if self.dest in given:
            earlier = getattr(namespace, self.dest)
            # Items with names of their own, as in H0 OMEGA_M, are the parts of a single value.
            if self.nargs in ("+", "*") and not isinstance(self.metavar, tuple):
                values = earlier + [item for item in values if item not in earlier]
            elif values != earlier:
                print(
                    f"lenscore: warning: {self.option_strings[-1]} is given more than once, so "
                    f"{_quoted(values)} replaces {_quoted(earlier)}: give it only once",
                    file=sys.stderr,
                )
        given.add(self.dest)
        setattr(namespace, self.dest, values)


def _quoted(value: Any) -> str:
    """A flag's value, or its several values, in quotation marks on one line."""
    items = value if isinstance(value, list) else [value]
    return repr(" ".join(map(str, items)))


@dataclass(frozen=True)
class Options:
    """The base of a dataclass of `option` fields. It checks the range of each number."""

    def __post_init__(self) -> None:
        for declared in fields(self):
            value = getattr(self, declared.name)
            if value is not None:
                _check_option(flag(declared.name), declared.metadata["rule"], value)

    @classmethod
    def as_keywords(cls, function: F) -> F:
        """Decorate a function of ``**keywords``: its signature and docstring list the options."""
        signature = inspect.signature(function)
        first, *others, _keywords = signature.parameters.values()
        added = [
            inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, default=each.default)
            for each in fields(cls)
        ]
        vars(function)["__signature__"] = signature.replace(parameters=[first, *added, *others])
        lines = (f":param {each.name}: {_as_docstring(each.metadata)}" for each in fields(cls))
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", *lines])
        return function


def _check_option(flag_name: str, rule: Rule, value: Any) -> None:
    """Refuse a list of the wrong length, or a number that is out of range."""
    numeric = rule.kind in (int, float)
    fixed_length = isinstance(rule.count, int)
    if not (numeric or fixed_length):
        return
    is_list = rule.count and isinstance(value, Iterable) and not isinstance(value, str)
    items = list(value) if is_list else [value]
    if not items or (fixed_length and len(items) != rule.count):
        wanted = "some" if rule.count == "+" else rule.count
        noun = "numbers" if numeric else "values"
        raise InputError(f"{flag_name} needs {wanted} {noun}, not {value!r}")
    if numeric:
        for item in items:
            rule.check(flag_name, item)


def _as_docstring(declared: Mapping[str, Any]) -> str:
    """An option's help text for a docstring: flags become keywords, and choices are listed."""
    rule = declared["rule"]
    text = re.sub(
        r"--([\w-]+)", lambda found: f"``{found[1].replace('-', '_')}``", declared["help"]
    )
    if isinstance(rule.count, int):
        item_names = ", ".join(declared["metavar"]).lower()
        return f"{text}; given as ({item_names})"
    return f"{text}; {rule.allowed}" if rule.choices else text


def keywords_for(function: Callable[..., Any], given: dict[str, Any]) -> dict[str, Any]:
    """The items of ``given`` that are not None and are keyword-only parameters of ``function``."""
    parameters = inspect.signature(function).parameters.values()
    names = (each.name for each in parameters if each.kind is each.KEYWORD_ONLY)
    return {name: given[name] for name in names if given.get(name) is not None}
