"""Prose for a notebook's default run, and a plain table in its place for any other run."""

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

#: The ``results.json`` of the default book. ``make notebooks`` renews it.
DEFAULT_RESULTS = Path(__file__).with_name("default_results.json")
#: A number matches the default run's if it differs by at most ``SHARE * abs(default) + AMOUNT``.
#: With tighter limits, another machine's rounding in a fit would pass for a reader's edit. With
#: looser limits, the prose would be shown for results that it does not describe.
SHARE = 0.05
AMOUNT = 0.005
NOTICE = """> **This is not the default run:** {}. The text that discusses the results was written
> for the default run, so from here on tables of this run's numbers take its place."""

_MINUS_SIGN = re.compile(r"(?<![\w)])-(?=\d)")  # a hyphen that starts a negative number


class Story:
    """Decides whether a notebook may show the prose that was written for its default run.

    The prose is shown as long as the parameters have their default values, every check has passed,
    and every noted number matches the stored `DEFAULT_RESULTS`.
    """

    def __init__(self, name: str, parameters: dict[str, Any]) -> None:
        stored = json.loads(DEFAULT_RESULTS.read_bytes())
        #: Whether this run is compared with the default run. If not, the prose is always shown:
        #: in a notebook of the reader's own, and while the defaults are being renewed.
        self.follows = name in stored["parameters"] and "LENSCORE_NEW_DEFAULTS" not in os.environ
        #: The default run's results, by group and key.
        self.defaults = stored["results"]
        default_parameters = stored["parameters"][name] if self.follows else {}
        #: The names of the parameters that differ from the default run's.
        self.changed = [
            key for key, value in parameters.items() if default_parameters.get(key, value) != value
        ]
        #: For each check and number, in the notebook's order, whether it matches the default run.
        self.agrees: dict[str, bool] = {}
        #: The table rows of the values noted since the last `tell`.
        self.rows: list[dict[str, str]] = []
        #: The "group.key" of the value noted last.
        self.latest = ""
        #: What `latest` was when the `NOTICE` was shown, or "" if no notice stands.
        self.announced_at = ""

    def note(self, group: str, key: str, label: str, value: Any) -> None:
        """Compare one value with the default run's, and keep both for the next table."""
        self.latest = f"{group}.{key}"
        default = self.defaults.get(group, {}).get(key)
        self.agrees[self.latest] = _matches(plain(value), default)
        self.rows.append(
            {
                "Quantity": label,
                "This run": rounded(value, 3),
                "Default run": "" if default is None else rounded(default, 3),
            }
        )

    def tell(self, text: str) -> str:
        """The Markdown to display for the prose ``text``.

        In the default run this is ``text``, with proper minus signs. In any other run it is a table
        of the values noted since the last call, or "" if there are none. The notebook's first table
        comes after the `NOTICE`.
        """
        rows = self.rows
        self.rows = []
        so_far = self._names_so_far()
        is_default_run = not self.changed and all(self.agrees[name] for name in so_far)
        if is_default_run or not self.follows:
            self.announced_at = ""
            return _MINUS_SIGN.sub("−", text)
        if not rows:
            return ""
        table = markdown_table(rows)
        if self.announced_at in so_far[:-1]:  # an earlier cell already shows the notice
            return table
        self.announced_at = self.latest
        return f"{self._notice()}\n\n{table}"

    def _names_so_far(self) -> list[str]:
        """The keys of `agrees`, up to and including the value noted last.

        When a reader runs a cell again, the entries of later cells are stale and must not count.
        """
        names = list(self.agrees)
        if not self.latest:
            return names
        return names[: names.index(self.latest) + 1]

    def _notice(self) -> str:
        """The `NOTICE`, with the reason why this is not the default run."""
        if not self.changed:
            return NOTICE.format("its code gives other numbers")
        names = ", ".join(f"`{name}`" for name in self.changed)
        return NOTICE.format(f"it changes {names}")


def _matches(value: Any, default: Any) -> bool:
    """Whether two JSON values agree: floats within the tolerance, and lists item by item."""
    if isinstance(value, list) and isinstance(default, list):
        return len(value) == len(default) and all(map(_matches, value, default))
    if isinstance(value, float) and isinstance(default, float):
        return abs(value - default) <= SHARE * abs(default) + AMOUNT
    return bool(value == default)


def rounded(value: Any, decimals: int) -> str:
    """A number, or a list of numbers, as text that is the same on every machine.

    Floats are rounded to ``decimals`` places, and a float that rounds to zero has no sign.
    """
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join(rounded(item, decimals) for item in value)
    if isinstance(value, float | np.floating):
        return f"{value:z.{decimals}f}".replace("-", "−")
    return str(value)


def plain(value: Any) -> Any:
    """Convert ``value``, however nested, to JSON's types. NaN and infinities become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return value


def markdown_table(rows: list[dict[str, str]]) -> str:
    """A Markdown table of rows of text. The first row's keys are the column headings."""
    headings = list(rows[0])
    lines = [headings, ["---"] * len(headings)]
    lines += [list(row.values()) for row in rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
