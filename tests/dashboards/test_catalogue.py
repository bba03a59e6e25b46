"""Figures by name, and figures for print."""

import re
import struct
from xml.etree import ElementTree

import numpy as np
import pytest

from docs.make_gallery import GALLERY
from hyperlens import InputError
from hyperlens.runner import run_backtest
from hyperlens_dashboards.catalogue.registry import FIGURES
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.layout.parts import Chart
from hyperlens_dashboards.pages.registry import PAGES
from tests.conftest import HOSTILE_MODEL
from tests.helpers import ROOT, command, market, study_of, tool

NET = {"epochs": 1, "batch_size": 500}
MODELS = {
    "lasso": {"family": "lasso", "grid": {"alpha": [0.0001, 0.002]}},
    "forest": {"family": "forest", "grid": {"trees": 3, "depth": [1, 2], "features": [1, 2]}},
    "vasa": {"family": "vasa"},
    "search": {
        "family": "xgboost",
        "grid": {"trees": 5},
        "search": {"trials": 4, "prior": "paper"},
    },
    "net": {"family": "network", "grid": NET | {"layers": [1, [3, 3]], "l1": [0, 0.1]}},
    "risk": {"family": "volatility", "grid": NET},
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    study = study_of(MODELS, {"volume": "volume"}, validation=[6, 24], refit_every=24)
    study |= {"portfolios": {"rules": {"hold": [1, 2]}}, "explain": {"models": "risk"}}
    study |= {"intervals": {"models": "risk", "draws": 10, "steps": 1}}
    study |= {"allocations": {"models": "risk", "firms": 12, "history": 24, "top": 5}}
    return run_backtest(study, market(months=72), tmp_path_factory.mktemp("figures"))


def dots(figure, axis="x"):
    traces = (t for t in figure.data if t.type == "scatter" and (t.xaxis or "x") == axis)
    return sorted(np.concatenate([t.y for t in traces if t.marker.symbol != "triangle-down"]))


@pytest.mark.slow
def test_every_figure_of_the_report_has_a_name_that_draws_it(results):
    study = ShownStudy(results)
    sections = (section for page in PAGES for section in page.sections(study))
    names = {part.name for section in sections for part in section.parts if isinstance(part, Chart)}
    assert names == FIGURES.keys() - {"coming_month", "track_record"}
    for name in names:
        assert results.figure(name).data, name
    assert {name for figures in GALLERY.values() for name, _, _ in figures} == FIGURES.keys()


@pytest.mark.slow
def test_every_call_in_the_list_of_exhibits_runs(results):
    calls = re.findall(
        r"`((?:figure|table|weights)\(.*?\))`", (ROOT / "docs/replications.md").read_text()
    )
    assert len(calls) > 40
    for call in calls:
        assert eval(f"results.{call}") is not None


@pytest.mark.slow
def test_options_choose_what_is_drawn(results):
    nets = results.table("configs").filter(model="net")
    panels = results.figure("boxes", model="net", validation=24, metric="r2_from_selection")
    assert [axis.title.text for axis in panels.select_xaxes()] == ["layers", "l1"]
    expected = sorted(100 * nets.filter(validation_months=24)["r2_from_selection"])
    np.testing.assert_allclose(dots(panels, "x2"), expected, 1e-5)
    np.testing.assert_allclose(dots(results.figure("depth")), sorted(100 * nets["r2_oos"]), 1e-5)
    (line,) = results.figure(
        "long_short", model="vasa", scale="log", weighting="value", validation=6
    ).data
    legs = results.table("legs").filter(model="vasa", weighting="value", validation_months=6)
    np.testing.assert_allclose(
        line.y, np.log(np.cumprod(1 + legs["long_short"].to_numpy())), atol=1e-6
    )
    for model in MODELS:
        assert results.figure("boxes", model=model).data
        assert results.figure("cssed", model=model).layout.meta["caption"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("box", {}, "Did you mean 'boxes'"),
        ("boxes", {"model": "forrest"}, "Did you mean 'forest'"),
        ("boxes", {"model": "forest", "hyperparameter": "dept"}, "Did you mean 'depth'"),
        ("cssed", {"validation": 7}, "no validation '7'"),
        ("cssed", {"colour": "red"}, "takes no 'colour'"),
        ("r2_parts", {"model": "net"}, "Leave the model out"),
        ("sparsity", {"model": "forest"}, "no figure 'sparsity' for forest"),
        ("track_record", {}, "this study has no figure"),
    ],
)
def test_a_figure_that_cannot_be_drawn_is_refused(results, name, options, words):
    with pytest.raises(InputError, match=words):
        results.figure(name, **options)


@pytest.mark.slow
def test_the_command_writes_svg_pdf_and_png_and_asks_no_other_host(whole_run, tmp_path):
    tool("chromium", "chromium-browser", "google-chrome")
    trace = [
        tool("strace"),
        "-f",
        "-qq",
        "--seccomp-bpf",
        "-e",
        "trace=sendto,sendmmsg,connect",
        "-o",
        "trace",
    ]
    for suffix in ("svg", "pdf", "png"):
        arguments = (
            "cssed",
            "--with",
            "part=selection",
            "--width",
            4,
            "--height",
            3,
            "-o",
            f"a.{suffix}",
        )
        done = command(
            "figure", whole_run.folder, *arguments, cwd=tmp_path, prefix=trace * (suffix == "svg")
        )
        assert done.returncode == 0, done.stderr
    assert HOSTILE_MODEL in ElementTree.parse(tmp_path / "a.svg").getroot().itertext()
    assert struct.unpack(">II", (tmp_path / "a.png").read_bytes()[16:24]) == (1200, 900)
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert re.findall(rb"/MediaBox \[0 0 (\d+) (\d+)\]", pdf) == [(b"288", b"216")]
    ports = set(re.findall(r"sin6?_port=htons\((\d+)\)", (tmp_path / "trace").read_text()))
    assert not ports & {"53", "80"}


@pytest.mark.slow
def test_without_a_browser_it_says_so_and_still_writes_html(whole_run, tmp_path):
    def figure(name):
        return command(
            "figure", whole_run.folder, "boxes", "-o", name, cwd=tmp_path, env={"PATH": ""}
        )

    done = figure("a.pdf")
    assert (done.returncode, "no browser was found" in done.stderr) == (2, True)
    assert figure("a.html").returncode == 0
    assert [path.name for path in tmp_path.iterdir()] == ["a.html"]
