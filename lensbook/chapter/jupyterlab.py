"""How a notebook behaves while it runs: solutions stay folded, and bad input gets a short error."""

from types import TracebackType
from typing import Any

from IPython import get_ipython
from IPython.display import display

from lenscore.errors import InputError

#: The first output of a solution. While this fold is closed, the style hides the cell's other
#: outputs, whatever their kind, except for errors and warnings.
FOLD = """<details class="solution-fold">
<summary style="cursor: pointer; font-weight: bold">Solution</summary></details>
<style>
.jp-OutputArea-child:has(.solution-fold:not([open]))
  ~ .jp-OutputArea-child:not(:has([data-mime-type="application/vnd.jupyter.stderr"])) {
  display: none;
}
</style>"""


def prepare_kernel() -> None:
    """Make this kernel fold solutions, and show an `InputError` without its traceback.

    Nothing happens outside a Jupyter kernel, and a second call changes nothing.
    """
    shell = get_ipython()
    if not hasattr(shell, "kernel"):
        return
    if _fold_solution not in shell.events.callbacks["pre_run_cell"]:
        shell.events.register("pre_run_cell", _fold_solution)
    if not shell.custom_exceptions:  # IPython holds one handler, and the reader's comes first
        shell.set_custom_exc((InputError,), _show_message)


def _fold_solution(info: Any) -> None:
    """Display the `FOLD` if the cell that is about to run is tagged "hide-cell".

    JupyterLab opens the output of every cell that it runs, so Run All would give the answers away.
    It sends the cell's tags along with the code. papermill and nbval do not, so the outputs that
    they store have no fold.
    """
    request = get_ipython().get_parent()
    tags = request.get("metadata", {}).get("tags", [])
    if "hide-cell" in tags:
        display({"text/html": FOLD, "text/plain": "Solution"}, raw=True)


def _show_message(
    shell: Any,
    kind: type[InputError],
    error: InputError,
    traceback: TracebackType,
    tb_offset: int | None = None,
) -> None:
    """Show only the error's message. The cell still fails, and ``%tb`` prints the traceback."""
    shell.showtraceback((kind, error, traceback), exception_only=True)
