"""Prose for a notebook's default run, and a plain table in its place for any other run."""

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

#: The ``results.json`` of the default book. ``make notebooks`` renews it.
DEFAULT_RESULTS = Path(__file__).with_name("default_results.json")
#: How far a number may lie from the default run's: this share of it, plus this amount. Less would
#: take another machine's rounding in a fit for an edit; more would tell a story that is untrue.
SHARE, AMOUNT = 0.05, 0.005
NOTICE = """> **This is not the default run:** {}. The text that discusses the results was written
> for the default run, so from here on tables of this run's numbers take its place."""


class Story:
    """Follows a notebook's parameters, checks and numbers, to tell if it is the default run."""

    def __init__(self, name: str, parameters: dict[str, Any]) -> None:
        stored = json.loads(DEFAULT_RESULTS.read_bytes())
        # While the defaults are renewed, or in a notebook of the reader's own, every story holds.
        self.follows = name in stored["parameters"] and "LENSCORE_NEW_DEFAULTS" not in os.environ
        usual, self.defaults = stored["parameters"].get(name, {}), stored["results"]
        self.changed = [key for key, value in parameters.items() if usual.get(key, value) != value]
        #: For each check and number, in the notebook's order, whether it is the default run's.
        self.agrees: dict[str, bool] = {}
        self.rows: list[dict[str, str]] = []
        self.latest, self.announced_at = "", ""

    def note(self, group: str, key: str, label: str, value: Any) -> None:
        """Compare one value with the default run's, and keep both for the next table."""
        self.latest, usual = f"{group}.{key}", self.defaults.get(group, {}).get(key)
        self.agrees[self.latest] = _alike(plain(value), usual)
        texts = rounded(value, 3), "" if usual is None else rounded(usual, 3)
        self.rows.append({"Quantity": label, "This run": texts[0], "Default run": texts[1]})

    def tell(self, text: str) -> str:
        """``text`` in the default run. Otherwise a table, after a notice if it is the first."""
        rows, self.rows, names = self.rows, [], list(self.agrees)
        # Cells may be run again, and what the later ones found last time says nothing of this one.
        so_far = names[: names.index(self.latest) + 1] if self.latest else names
        if not self.follows or (not self.changed and all(self.agrees[name] for name in so_far)):
            self.announced_at = ""
            return re.sub(r"(?<![\w)])-(?=\d)", "−", text)
        parts = [markdown_table(rows)] if rows else []
        if rows and self.announced_at not in so_far[:-1]:
            self.announced_at, given = self.latest, ", ".join(f"`{n}`" for n in self.changed)
            cause = f"it changes {given}" if given else "its code gives other numbers"
            parts.insert(0, NOTICE.format(cause))
        return "\n\n".join(parts)


def _alike(value: Any, usual: Any) -> bool:
    if isinstance(value, list) and isinstance(usual, list):
        return len(value) == len(usual) and all(map(_alike, value, usual))
    if isinstance(value, float) and isinstance(usual, float):
        return abs(value - usual) <= SHARE * abs(usual) + AMOUNT
    return bool(value == usual)


def rounded(value: Any, decimals: int) -> str:
    """A number, or a list of them, as text that is the same on every machine."""
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join(rounded(item, decimals) for item in value)
    if isinstance(value, float | np.floating):
        return f"{value:z.{decimals}f}".replace("-", "−")
    return str(value)


def plain(value: Any) -> Any:
    """``value`` in the types that JSON has; it has no NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def markdown_table(rows: list[dict[str, str]]) -> str:
    """Rows of text, under the first row's keys."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(list(row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
