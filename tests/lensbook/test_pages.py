"""What the Sphinx extension makes of folded derivations, and of formulae in search excerpts."""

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
