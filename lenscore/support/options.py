"""Declare an option once, and derive its keyword, flag, notebook parameter and range check."""

import inspect
import math
import numbers
import os
import re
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
        if self.kind in (str, bool):
            return "text" if self.kind is str else "True or False"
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
        raise InputError(
            f"{name} must be {self.allowed}{', or None' * self.optional}; got {value!r}"
        )


def as_number(value: Any) -> float:
    """A number, or text that spells one, as a float; anything else as NaN."""
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (ValueError, TypeError):
        return math.nan


def number_or_text(text: str) -> float | str:
    """An item of a list of numbers. Text may be a sexagesimal angle, so it is judged later."""
    return text if math.isnan(number := as_number(text)) else number


def option(meaning: str, metavar: Any = None, *kind: Any, default: Any = None, **rest: Any) -> Any:
    """Declare a field of an `Options` class from its help text, metavar and `Rule` arguments."""
    rule = replace(Rule(*kind, **rest), optional=default is not False)
    return field(default=default, metadata={"help": meaning, "metavar": metavar, "rule": rule})


def flag(name: str) -> str:
    """The flag of ``lenscore map`` for a keyword."""
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Options:
    """The base of a dataclass of `option` fields. It checks the range of each number."""

    def __post_init__(self) -> None:
        for each in fields(self):
            rule, value = each.metadata["rule"], getattr(self, each.name)
            numeric = rule.kind in (int, float)
            if value is None or not (numeric or isinstance(rule.count, int)):
                continue
            several = rule.count and isinstance(value, Iterable) and not isinstance(value, str)
            items = list(value) if several else [value]
            if not items or (isinstance(rule.count, int) and len(items) != rule.count):
                wanted = "some" if rule.count == "+" else rule.count
                noun = "numbers" if numeric else "values"
                raise InputError(f"{flag(each.name)} needs {wanted} {noun}, not {value!r}")
            for item in items * numeric:
                rule.check(flag(each.name), item)

    @classmethod
    def as_keywords(cls, function: F) -> F:
        """Decorate a function of ``**keywords``: its signature and docstring list the options."""
        own, Parameter = inspect.signature(function), inspect.Parameter
        first, *others, _ = own.parameters.values()
        added = [Parameter(f.name, Parameter.KEYWORD_ONLY, default=f.default) for f in fields(cls)]
        vars(function)["__signature__"] = own.replace(parameters=[first, *added, *others])
        lines = (f":param {each.name}: {_as_docstring(each.metadata)}" for each in fields(cls))
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", *lines])
        return function


def _as_docstring(declared: Mapping[str, Any]) -> str:
    """An option's help text for a docstring: flags become keywords, and choices are listed."""
    meaning, rule, parts = declared["help"], declared["rule"], declared["metavar"]
    text = re.sub(r"--([\w-]+)", lambda found: f"``{found[1].replace('-', '_')}``", meaning)
    if isinstance(rule.count, int):
        return f"{text}; given as ({', '.join(parts).lower()})"
    return f"{text}; {rule.allowed}" if rule.choices else text


def keywords_for(function: Callable[..., Any], given: dict[str, Any]) -> dict[str, Any]:
    """Those of the ``given`` values that are set, and are keywords of ``function``."""
    parameters = inspect.signature(function).parameters.values()
    names = (each.name for each in parameters if each.kind is each.KEYWORD_ONLY)
    return {name: given[name] for name in names if given.get(name) is not None}
