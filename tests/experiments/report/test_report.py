import pandas as pd

from experiments.report import Chart, Report, Table
from experiments.report.export import as_csv, as_latex
from experiments.report.page import render

TABLE = Table(
    "<b>", pd.DataFrame({"name": ["=1+1", "<script>&_$"], "r2": [-0.01234, None]}), {"r2": ".1%"}
)


def test_users_text_stays_text_in_the_page_and_its_figures():
    chart = Chart("figure", lambda axes: axes.set_title(r"$\notacommand$"))
    page = render(Report("<script>", ["<script>"], TABLE, [chart]), {"data": {}, "versions": {}})
    assert "<script>" not in page and "&lt;script&gt;" in page and "data:image/png" in page


def test_latex_needs_no_unicode_for_our_symbols():
    assert as_latex(Table("", pd.DataFrame({"λ ℓ(μ) ℓ(Σ) σ² Φ₂₁ Z₂ R²": [1]}))).isascii()


def test_exports_keep_numbers_and_defuse_text():
    assert as_csv(TABLE).splitlines()[1] == "'=1+1,-0.01234"
    assert r"=1+1 & -1.2\% \\" in as_latex(TABLE) and r"\&\_\$ & --" in as_latex(TABLE)
