"""What the Sphinx extension makes of folded derivations, and of formulae in search excerpts."""

import nbformat
import pytest
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin

from lensbook.publishing import formulae, pages


@pytest.mark.parametrize("gap", ["\n", "\n\n"])
def test_all_the_maths_in_a_fold_is_marked_up(gap):
    lines = ["<details><summary>If $g<1$</summary>", "Take $x$.", "</details>", "So $y$."]
    prepared = pages._prepare_folds(gap.join(lines))
    html = MarkdownIt().use(dollarmath_plugin).render(prepared)
    assert "$" not in html and html.count('class="math') == 3
    assert r"\(g&lt;1\)" in html


def test_each_picture_of_a_cell_keeps_its_own_alt_text(tmp_path):
    outputs = [
        nbformat.v4.new_output(
            "display_data", {"image/png": ""}, metadata={"image/png": {"alt": alt}}
        )
        for alt in "abc"
    ]
    notebook = nbformat.v4.new_notebook(
        cells=[nbformat.v4.new_code_cell("draw()", outputs=outputs)]
    )
    cells = nbformat.reads(pages._with_myst(nbformat.writes(notebook), tmp_path), 4).cells
    assert [cell.metadata.mystnb.image.alt for cell in cells] == ["a", "b", "c"]
    assert [cell.outputs for cell in cells] == [[output] for output in outputs]
    assert all(cell.source for cell in cells)  # or MyST skips them


@pytest.mark.parametrize(
    ("tex", "text"),
    [
        (r"g = \gamma/(1-\kappa)", "g = γ/(1−κ)"),
        (r"\Sigma_\mathrm{crit}", "Σ_crit"),
        (r"\psi_{12} + \lvert g\rvert^2", "ψ₁₂ + |g|²"),
        (r"\frac{a+b}{c}", "(a+b)/c"),
        (r"Q^{(s)}\approx b", "Q^(s) ≈ b"),
        (r"1/g^*", "1/g*"),
        (r"\begin{pmatrix} 1 \end{pmatrix}", "…"),
    ],
)
def test_formulae_become_plain_text(tex, text):
    assert formulae.as_text(tex) == text
