import base64
import json
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import sccsjax as sccs
from sccsjax.api.methods import BUILDERS
from sccsjax.cli import run
from sccsjax.output import method_words, views
from sccsjax.output.blocks import Grid, as_text

NAME = "<script>$v$ & 疫苗"


class Page(HTMLParser):
    """What a reader sees: the pieces of text, those in pictures included."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.pieces, self.pictures = set(), [], []
        self.feed(re.sub(r"<style>.*</style>", "", html, flags=re.S))
        self.text = " ".join(self.pieces)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "img":
            svg = base64.b64decode(dict(attributes)["src"].removeprefix("data:image/svg+xml;base64,"), validate=True)
            self.pictures.append([text.text for text in ElementTree.fromstring(svg).findall(".//{*}text")])

    def handle_data(self, data):
        self.pieces += filter(None, [data.strip()])


def test_the_command_writes_every_part(study, tmp_path):
    out = tmp_path / "out.html"
    assert (
        run(["fit", str(study), "--report", str(out), "--bootstrap", "50", "--seed", "1", "--population", "100"]) == 0
    )
    page = Page(html := out.read_text(encoding="utf-8"))
    assert "script" not in page.tags
    assert str(study.parent) not in html
    assert f"{NAME} days 0 to 9 17 610 2.90" in page.text
    assert {f"{NAME}: days 0 to 9", "17"} <= set(page.pictures[0])
    assert len(page.pictures) == 4
    expected = "days 0 to 9; days 10 to 19", "in the data 63", "50 replicates", "that failed: rare outcome"
    assert [part for part in (*expected, f"sccsjax {sccs.__version__}") if part not in page.text] == []


def test_a_masked_page_hides_even_an_unmasked_bootstrap(fit, tmp_path):
    with pytest.warns(sccs.SccsWarning, match="infinite"):
        result = fit.bootstrap(50, seed=1, progress=False)
    fit.masked(5).report(tmp_path / "out.html", bootstrap=result)
    page = Page((tmp_path / "out.html").read_text(encoding="utf-8"))
    assert not {"1", "2", "3", "4", "63"} & set(page.pieces)
    assert page.pictures[0][page.pictures[0].index("Events") + 1 :][:3] == ["17", "*", "0"]
    assert len(page.pictures) == 2
    with pytest.raises(sccs.InputError, match="this fit's own"):
        fit.hold({0: 0}).report(tmp_path / "out.html", bootstrap=result)


def test_strata(tmp_path):
    frame = pd.DataFrame({"set": np.repeat(range(30), 2), "y": [1, 0] * 30, "x": [1, 0] * 20 + [0, 1] * 10})
    sccs.conditional_logit(sccs.Strata(frame, stratum="set", outcome="y"), "x").report(tmp_path / "out.html")
    page = Page((tmp_path / "out.html").read_text(encoding="utf-8"))
    assert all(part in page.text for part in ("30 strata", "odds ratios", "formula is “x”", "2.00", "None applies"))
    assert len(page.pictures) == 1


def test_every_method_has_words():
    assert method_words.METHODS.keys() == BUILDERS.keys()


def test_notebooks_get_escaped_tables(fit):
    for result in (fit, fit.diagnose()):
        page = Page(result._repr_html_())
        assert "table" in page.tags
        assert "script" not in page.tags
        assert NAME in page.text


def test_a_long_table_prints_the_terms_of_interest():
    status = ["set to 0 by the lasso"] * 299 + ["ok"] * 101
    table = pd.DataFrame({"effect": ["drug"] * 300 + ["age"] * 100, "label": [f"t{k}." for k in range(400)]})
    text = as_text(views.terms(table.assign(ratio=1.0, lower=0.5, upper=2.0, status=status), 0.95))
    assert len(text.splitlines()) < 30
    assert "t299." in text
    assert "290 of drug, 90 of age" in text


def test_a_label_cannot_steer_the_terminal():
    assert as_text([Grid({"term": ["a\n\x1b[2J"]}, ("term",))]) == "term\na  [2J"


def test_check_masks(study, capsys):
    assert run(["check", str(study), "--mask", "5", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert [term["events"] for term in record["terms"]] == [17, None, 0, 0]
    assert [step["cases"] for step in record["attrition"]] == [None, 61]
    assert run(["check", str(study), "--mask", "5"]) == 0
    assert not {"2", "3", "63"} & set(capsys.readouterr().out.split())
