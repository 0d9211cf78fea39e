"""What is not declared safe is hidden, on every route out of a masked run."""

import json
import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import sccsjax as sccs
from sccsjax import plot
from sccsjax.api import masking, summarising
from sccsjax.api.analysis import Analysis
from sccsjax.cli import run
from sccsjax.errors import warn
from sccsjax.inference import tables
from sccsjax.models import case_series
from sccsjax.output.masking.messages import masked_text

STUDY = {"method": "standard", "exposure": [{"name": "v", "start": "dose", "windows": [[0, 9], [10, 19]]}]}
TOML = 'method="standard"\ndata.file="cases.csv"\n[[exposure]]\nname="v"\nstart="dose"\nwindows=[[0,9],[10,19]]'
SECRETS = ("Rosalind", "8675309", "31337")
NEW = "31337 cases, such as Rosalind and '8675309', are odd."


def cases(first=20, second=15, rest=70):
    events = np.repeat([45, 55, 5], [first, second, rest])
    names = [f"P{k}" for k in range(len(events))]
    return pd.DataFrame({"case": names, "start": 1, "end": 100, "event": events, "dose": 41, "site": "north"})


@pytest.fixture
def path(tmp_path):
    cases().to_csv(tmp_path / "cases.csv", index=False)
    (tmp_path / "study.toml").write_text(TOML)
    return tmp_path / "study.toml"


@pytest.fixture
def leaky(monkeypatch):
    """A later release, with a new warning, caution, note, step, column, status and field."""

    def wrap(owner, name, change):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *args, **settings: change(original(*args, **settings)))

    def noisy(result):
        warn(NEW)
        warnings.warn(NEW, RuntimeWarning, stacklevel=1)
        return result

    def annotated(model):
        notes = {NEW: pd.DataFrame({"who": SECRETS}), "mixtures": pd.DataFrame({"aic": [1.5], "cases": [31337]})}
        return replace(model, cautions=[NEW], notes=notes, attrition=model.attrition.note(NEW))

    @dataclass(frozen=True)
    class Longer(summarising.Summary):
        youngest: str | None = "Rosalind"

    wrap(case_series, "warn_of_doubts", noisy)
    wrap(case_series, "Model", annotated)
    wrap(tables, "terms", lambda table: noisy(table).assign(deaths=31337, status=NEW))
    wrap(Analysis, "bootstrap_table", lambda table: table.assign(deaths=31337))
    wrap(Analysis, "bootstrap_record", lambda record: record | {"deaths": 31337})
    monkeypatch.setattr(summarising, "Summary", Longer)


@pytest.mark.filterwarnings("default::RuntimeWarning")
@pytest.mark.parametrize(
    "command",
    [
        "fit --attributable --bootstrap 20 --seed 1 --output out.json --report out.html",
        "fit --json --output out.csv",
        "check",
        "check --json",
        "diagnose --json",
        "each --by site --output out.json",
    ],
)
def test_new_outputs_of_a_command_are_hidden(leaky, path, command, capsys, monkeypatch):
    monkeypatch.chdir(path.parent)

    def written(*mask):
        name, *options = command.split()
        assert run([name, str(path), *options, *mask]) == 0
        return "".join([*capsys.readouterr(), *(file.read_text("utf-8") for file in path.parent.glob("out.*"))])

    assert "Rosalind" in written()
    masked = written("--mask", "5")
    assert [secret for secret in SECRETS if secret in masked] == []
    assert "[masked]" in masked


def test_new_warnings_in_python_are_hidden(leaky):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = sccs.fit_study(STUDY, cases(), mask=5)
        shown = [
            fit,
            fit.sweep(firth=[False]).to_csv(),
            fit.hold({0: 0}),
            sccs.fit_each(STUDY, cases(), by="site", mask=5).to_csv(),
        ]
        plot.events_since_exposure(fit, ax=Figure().subplots())
        text = " ".join(map(str, shown))
    assert len(caught) > 5
    assert [secret for secret in SECRETS if secret in text + " ".join(str(w.message) for w in caught)] == []


def test_a_new_member_of_an_analysis_is_refused():
    class Later:
        oldest = property(lambda _: "Rosalind")

        def deaths(self):
            return 3

    @masking._declaring()
    class Masked(Later):
        pass

    for ask in (lambda: Masked().oldest, Masked().deaths):
        with pytest.raises(sccs.NotApplicableError, match="masked"):
            ask()


@pytest.mark.parametrize("faulty", [1, 2, 9])
def test_an_error_says_what_is_wrong_but_not_where_or_how_often(path, faulty, capsys):
    frame = cases()
    frame.assign(end=frame.end.mask(frame.index < faulty, -7)).to_csv(path.parent / "cases.csv", index=False)
    for command in (["fit"], ["check", "--json"], ["diagnose"], ["each", "--by", "site"]):
        assert run([*command, "--mask", "5", str(path)]) == 2
        out, err = capsys.readouterr()
        assert err == "error: column 'end' is before 'start' in [masked]. Correct or remove these rows.\n"
        assert "P0" not in out


def test_an_unexpected_error_is_hidden(path, capsys, monkeypatch):
    monkeypatch.setattr(case_series, "warn_of_doubts", lambda *_: {}["Rosalind"])
    assert run(["fit", str(path), "--mask", "5"]) == 2
    assert capsys.readouterr().err.startswith("error: an unexpected KeyError. Run again")


def test_names_of_the_study_stay_in_a_message():
    text = "1,204 rows of 'drug' repeat an era and its quantity, and are added to it. If they are second records of one"
    text += " prescription, remove them."
    assert masked_text(text, {"drug", "1,204"}) == text.replace("1,204", "[masked]")
    assert masked_text(masked_text(text)) == masked_text(text)
    assert "drug" not in masked_text(text)


@pytest.mark.parametrize("identifier", ["A", "x", "3", "dose-7", "Łukasz", "#", "van der Berg", "1.5e3", "a@b.org"])
def test_no_form_of_identifier_stays(identifier):
    wording = "Events outside observation are left out: {} in all, the first in cases {}."
    assert masked_text(wording.format(1, identifier), {"dose"}) == wording.format("[masked]", "[masked]")


def test_a_plural_does_not_tell_one_from_many():
    one, many = (masked_text(f"{count} Correct or remove these rows.") for count in ("1 row:", "3 rows:"))
    assert one == many == "[masked] rows: Correct or remove these rows."


def test_labels_cannot_be_identifiers():
    by_case = STUDY | {"exposure": [STUDY["exposure"][0] | {"by": "case"}]}
    with pytest.raises(sccs.InputError, match="identifiers"):
        sccs.fit_study(by_case, cases(1, 1, 1), mask=5)
    with pytest.raises(sccs.InputError, match="identifier"):
        sccs.fit_each(STUDY, cases(), by="case", mask=5)


def test_a_large_study_loses_nothing():
    fit = sccs.fit_study(STUDY, cases())
    masked = fit.masked(5)
    for table in (
        lambda fit: fit.table(),
        lambda fit: fit.attributable(1e6),
        lambda fit: fit.bootstrap(20, seed=1).table(),
        lambda fit: fit.diagnose().table(),
    ):
        pd.testing.assert_frame_equal(table(masked).drop(columns="masked"), table(fit), check_dtype=False)
    pd.testing.assert_frame_equal(masked.profile(0, [0, 1]), fit.profile(0, [0, 1]))


def test_three_events_look_like_four():
    three, four = (sccs.fit_study(STUDY, cases(second=count), mask=5) for count in (3, 4))
    for table in (lambda fit: fit.table(interval="sandwich"), lambda fit: fit.bootstrap(30, seed=1).table()):
        assert table(three).status.tolist() == table(four).status.tolist()
        assert table(four).lower.isna().tolist() == [False, True]
    for refused in (lambda: four.profile(1), four.log_likelihood_function):
        with pytest.raises(sccs.NotApplicableError, match="masked"):
            refused()


def test_replicates_do_not_count_a_small_reference():
    fit = sccs.fit_study(STUDY, cases(rest=1), mask=5)
    result = fit.bootstrap(50, seed=1)
    assert fit.table().masked.tolist() == [False, True]
    assert result.table().infinite.isna().all()
    assert np.isnan(result.estimates).all()


def test_a_sweep_shows_no_count_that_the_fit_does_not():
    frame = cases().assign(event=lambda frame: frame.event.mask(frame.index >= 60, 80).mask(frame.index >= 103, 70))
    fit = sccs.fit_study(STUDY | {"age": {"cuts": [65]}}, frame, mask=5)
    table = fit.sweep(age=[sccs.Groups([65]), sccs.Groups([75])])
    assert table.events.tolist() == pytest.approx([20, 15, 45, 20, 15, np.nan], nan_ok=True)


def test_each_writes_json(path, capsys):
    assert run(["each", str(path), "--by", "site", "--json", "--output", str(path.parent / "out.JSON")]) == 0
    assert json.loads((path.parent / "out.JSON").read_text()) == json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("mask", [None, 5])
@pytest.mark.parametrize("form", [lambda frame: frame, lambda frame: frame.case, lambda frame: list(frame.case)])
def test_an_error_about_a_setting_does_not_print_data(form, mask):
    frame = cases().assign(case=lambda frame: frame.index + 550_000)
    wrong = form(frame)
    for call in (
        lambda: sccs.fit_study(STUDY | {"data": {"case": wrong}}, frame, mask=mask),
        lambda: sccs.fit_study(STUDY | {"data": wrong}, frame, mask=mask),
        lambda: sccs.fit_study(STUDY | {"method": wrong}, frame, mask=mask),
        lambda: sccs.fit_study(STUDY, frame, mask=wrong),
        lambda: sccs.fit_each(STUDY, frame, by=wrong, mask=mask),
        lambda: sccs.fit_each(STUDY, frame, by="site", level=wrong, mask=mask),
        lambda: sccs.fit_each(STUDY, frame, by="site", interval=wrong, mask=mask),
        lambda: sccs.CaseSeries(frame, date_format=wrong),
        lambda: sccs.Exposure("v", start="dose", windows=wrong),
    ):
        with pytest.raises(sccs.InputError) as error:
            call()
        assert "5500" not in str(error.value)


def test_a_study_takes_frames_for_its_files():
    frame = cases()
    tables = {"file": frame[["case", "start", "end"]], "events": frame[["case", "event"]]}
    for doses in (frame[["case", "dose"]], {"v": frame[["case", "dose"]]}):
        fit = sccs.fit_study(STUDY | {"data": tables | {"exposures": doses}}, mask=5)
        assert fit.table().events.tolist() == [20, 15]


def test_an_unexpected_error_in_python_is_hidden(monkeypatch):
    monkeypatch.setattr(case_series, "warn_of_doubts", lambda *_: {}["Rosalind"])
    for call in (sccs.fit_study, partial(sccs.fit_each, by="site")):
        with pytest.raises(sccs.SccsError, match="an unexpected KeyError"):
            call(STUDY, cases(), mask=5)


@pytest.mark.parametrize("cell", ["Rosalind (left the study)", "v", "standard", "no case is left to analyse"])
def test_a_message_is_the_same_whatever_the_cell_or_identifier(cell):
    def messages(text):
        frame = cases().astype({"dose": object})
        frame.loc[0, ["case", "event"]] = [text, 500]
        with pytest.warns(sccs.SccsWarning) as caught:
            sccs.fit_study(STUDY, frame, mask=5)
        frame.loc[0, ["event", "dose"]] = [45, text]
        with pytest.raises(sccs.InputError) as error:
            sccs.fit_study(STUDY, frame, mask=5)
        return str(caught[0].message), str(error.value)

    assert messages(cell) == messages("Q7")


@pytest.mark.parametrize("mask", [None, 5])
def test_a_warning_points_at_the_caller(mask):
    frame = pd.concat([cases(), cases()[:1].assign(event=500)])
    with pytest.warns(sccs.SccsWarning) as caught:
        sccs.fit_study(STUDY, frame, mask=mask)
        sccs.fit_each(STUDY, frame, by="site", mask=mask)
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize("mask", [None, 5])
def test_each_stops_at_a_cluster_with_no_workers(mask):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with (
        distributed.LocalCluster(n_workers=0, processes=False, **local) as cluster,
        distributed.Client(cluster) as client,
        sccs.resources(client=client, worker_timeout=0),
        pytest.raises(sccs.InputError, match="the cluster has had no workers"),
    ):
        sccs.fit_each(STUDY, cases(), by="site", mask=mask)
