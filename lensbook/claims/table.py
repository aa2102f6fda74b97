"""The scorecard in full, as a table that shares its numbers and titles with the plot."""

from html import escape

from lensbook.claims.scorecard import Check, Claim

MARKS = {"passes": "✓", "fails": "✗", "holds weakly": "≈", "undecided": "?", "not scored": "·"}


def full_table(claims: dict[str, Claim], anchors: bool = True) -> str:
    """HTML for every check, with its interval, criterion and control. Row N is ``#claim-N``."""
    rows = []
    section = ""
    for name, claim in claims.items():
        if claim.section != section:
            section = claim.section
            rows.append(f"<tr><th>{escape(section)}</th></tr>")
        checks = "".join(_check_html(check) for check in _from_first_scored(claim.checks))
        anchor = f' id="claim-{claim.number}"' if anchors else ""
        rows.append(f"<tr{anchor}><td>{_claim_html(name, claim)}{checks}</td></tr>")
    return f'<table class="table scorecard">{"".join(rows)}</table>'


def folded_table(claims: dict[str, Claim], title: str = "Every check and its control") -> str:
    """The `full_table` in a fold that opens, and without its anchors."""
    summary = f"<summary>{escape(title)}, with 95% intervals</summary>"
    return f'<details class="scorecard">{summary}{full_table(claims, anchors=False)}</details>'


def row_link(claim: Claim, text: str = "") -> str:
    """Markdown that links to a claim's row from a notebook beside §5.

    JupyterLab can only go to the scorecard. The book takes the row from the link's title.
    """
    target = f'5_summary.ipynb#cell-id=table-scorecard "Row {claim.number}"'
    return f"[{text or f'row {claim.number}'}]({target})"


def _from_first_scored(checks: list[Check]) -> list[Check]:
    """The checks with any leading asides moved to the end, so that a row opens with its verdict."""
    first = next((index for index, check in enumerate(checks) if not check.aside), 0)
    return checks[first:] + checks[:first]


def _claim_html(name: str, claim: Claim) -> str:
    title = escape(claim.title or name)
    if claim.number:
        title = f"{claim.number}. {title}"
    if claim.main:
        title += " ★"
    reason = f", since {escape(claim.reason)}" if claim.reason else ""
    statement = f"<i>The paper, in our words:</i> {escape(claim.statement)}."
    return f"<p><b>{title}: {claim.verdict}</b>{reason}.<br>{statement}</p>"


def _check_html(check: Check) -> str:
    found = f"{MARKS[check.earned]} {escape(check.label)}: <b>{check.in_words()}</b>"
    if check.aside:
        remark = f"Not scored: {check.aside}."
        if null := check.null:
            remark += f" Control, {null.label}: {null.in_words()}."
        return f"<p>{found}.<br><small>{escape(remark)}</small></p>"
    control = ""
    if null := check.null:
        control = f"Control, {null.label}: {null.in_words()}, {null.outcome}."
    elif check.against:
        control = f"No control: {check.against}."
    needs = f"needs {check.criterion}"
    if check.earned == "holds weakly":
        needs += f", and holds weakly, as it is {check.weakened.criterion}"
    tally = f"; {check.tally}" if check.tally else ""
    return f"<p>{found}, {needs}{tally}.<br><small>{escape(control)}</small></p>"
