"""The scorecard in full, as a table that shares its numbers and titles with the plot."""

from html import escape

from lensbook.claims.scorecard import Check, Claim

MARKS = {"passes": "✓", "fails": "✗", "holds weakly": "≈", "undecided": "?", "not scored": "·"}


def folded_table(claims: dict[str, Claim], title: str = "Every check and its control") -> str:
    """HTML that opens to show every check, with its interval, its criterion and its control."""
    rows = []
    section = ""
    for name, claim in claims.items():
        if claim.section != section:
            section = claim.section
            rows.append(f"<tr><th>{escape(section)}</th></tr>")
        checks = "".join(_check_html(check) for check in claim.checks)
        rows.append(f"<tr><td>{_claim_html(name, claim)}{checks}</td></tr>")
    summary = f"<summary>{escape(title)}, with 95% intervals</summary>"
    table = f'<table class="table">{"".join(rows)}</table>'
    return f'<details class="scorecard">{summary}{table}</details>'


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
