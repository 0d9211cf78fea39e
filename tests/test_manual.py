"""The README and docs/: examples run, links lead somewhere, and nothing public is left out."""

import inspect
import re
import sys
import tomllib
from pathlib import Path
from unittest.mock import patch

import pytest

import sccsjax as sccs
from sccsjax.api.methods import BUILDERS
from sccsjax.api.study import Study
from sccsjax.api.study_monitor import Monitor
from sccsjax.api.study_sections import NegativeControls
from sccsjax.cli import parser
from tests.archives import archive

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
}


def blocks(page, language):
    return list(re.finditer(rf"^```{language}\n(.*?)^```", PAGES[page], re.M | re.S))


def prose(text):
    return re.sub(r"^```.*?^```", "", text, flags=re.M | re.S)


def unmentioned(names, page):
    code = " ".join(re.findall(r"`([^`]+)`", prose(PAGES[page])))
    return [name for name in names if not re.search(rf"(?<![\w-]){name}(?![\w-])", code)]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_examples_run(page, tmp_path, monkeypatch):
    (tmp_path / "SCCS_1.7.tar.gz").write_bytes(archive())
    monkeypatch.setenv("SCCSJAX_EXAMPLES", str(tmp_path))
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    with patch.dict(BUILDERS):  # one page adds a method
        for block in blocks(page, "python"):
            # Blank lines in front make a traceback give the page's own line numbers.
            source = "\n" * PAGES[page].count("\n", 0, block.start(1)) + block[1]
            exec(compile(source, ROOT / page, "exec"), names)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
    assert set(names) > {"__name__", "__builtins__"}


def test_links_lead_somewhere():
    def leads(page, link):
        name, _, anchor = link.partition("#")
        target = (ROOT / page).parent / name if name else ROOT / page
        if not anchor or not target.is_file():
            return target.exists()
        headings = re.findall(r"^#+ (.+)", prose(target.read_text(encoding="utf-8")), re.M)
        return anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]

    pattern = r'(?:\]\(|src=")(?!\w+:)([^)"\s]+)'
    links = [(page, link) for page, text in PAGES.items() for link in re.findall(pattern, prose(text))]
    assert links and [link for link in links if not leads(*link)] == []


def test_every_page_is_listed():
    listed = re.findall(r"^\| \[.+?\]\((.+?)\)", PAGES["README.md"], re.M)
    listed += [f"docs/{link}" for link in re.findall(r"\]\((models/.+?\.md)", PAGES["docs/models.md"])]
    assert set(PAGES) - set(listed) == {"README.md"}


def test_the_api_page_has_every_public_name_and_command():
    modules = [sccs, *filter(inspect.ismodule, (getattr(sccs, name) for name in sccs.__all__))]
    names = [name for module in modules for name in getattr(module, "__all__", ())]
    names += [name for kind in (sccs.Fit, sccs.Bootstrap) for name in vars(kind) if not name.startswith("_")]
    names += [f"sccsjax {name}" for name in parser()._subparsers._group_actions[0].choices]
    assert unmentioned(names, "docs/api.md") == []


def test_the_study_file_page_has_every_key():
    sections = [sccs.CaseSeries, sccs.OmopSeries, sccs.Strata, sccs.Exposure, sccs.Groups, sccs.Spline, sccs.Penalty]
    sections += [NegativeControls, Monitor, *BUILDERS.values()]
    keys = {key for section in sections for key in inspect.signature(section).parameters} - {"series", "strata"}
    assert unmentioned(keys, "docs/study-file.md") == []
    assert Study.read(tomllib.loads(blocks("docs/study-file.md", "toml")[0][1])).method == "standard"
