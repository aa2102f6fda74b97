"""How pytest runs the notebooks under nbval."""

import json
import re

import nbformat
import pytest
from nbval.plugin import IPyNbCell

DECIMAL = re.compile(r"[−-]?\d+\.(\d+)")
compare_exactly = IPyNbCell.compare_outputs


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A notebook's cells share one kernel, so pytest-xdist must keep them together."""
    for item in items:
        if item.path.suffix == ".ipynb":
            item.add_marker(pytest.mark.xdist_group(item.path.stem))


def agree(new, old, decimals):
    """Within 3%, or one in the last digit where that is under 10%; never across a sign."""
    last_digit = 1.01 * 0.1**decimals
    room = max(0.03 * abs(old), last_digit * (last_digit < 0.09 * abs(old)))
    return decimals < 5 and abs(new - old) <= room  # positions have five, and must not move


def compare_outputs(self, test, ref, skip_compare=None):
    """In cells tagged "fitted", numbers need only `agree`.

    The likelihood fit stops within a tolerance of its minimum, at a point that depends on the
    machine's rounding. Every other cell, and all text, must match exactly.
    """
    if "fitted" in self.cell.metadata.get("tags", []):
        stored = DECIMAL.finditer(as_text(ref))

        def snap(found):
            expected = next(stored, found)
            new, old = (float(match[0].replace("−", "-")) for match in (found, expected))
            return expected[0] if agree(new, old, len(expected[1])) else found[0]

        test = nbformat.from_dict(json.loads(DECIMAL.sub(snap, as_text(test))))
    # HTML holds only the sliders, which are pictures.
    skipped = (*(skip_compare or self.parent.skip_compare), "text/html")
    return compare_exactly(self, test, ref, skipped)


def as_text(outputs):
    return json.dumps(outputs, ensure_ascii=False, sort_keys=True)


IPyNbCell.compare_outputs = compare_outputs
