"""Figures by name, and figures for print."""

import re
import struct
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

from docs.make_gallery import GALLERY, anomalies_of, with_countries
from hyperlens import InputError
from hyperlens.results import open_snapshot
from hyperlens.runner import run_backtest
from hyperlens.spec.rules import RULE_KEYS
from hyperlens_dashboards.catalogue.registry import FIGURES
from hyperlens_dashboards.catalogue.study import ShownStudy
from hyperlens_dashboards.figures.features import most_helpful
from hyperlens_dashboards.layout.controls import View
from hyperlens_dashboards.layout.downloads import file_name
from hyperlens_dashboards.layout.parts import Chart, Table
from hyperlens_dashboards.pages.portfolios import PORTFOLIOS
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
    study = study_of(
        MODELS, {"volume": "volume", "country": "country"}, validation=[6, 24], refit_every=24
    )
    impact = {"impact": {"daily_volume": "volume"}, "capital": [0.01, 0.1]}
    study |= {"portfolios": {"rules": {"hold": [2, 1]}} | impact, "explain": {"models": "risk"}}
    study |= {"intervals": {"models": "risk", "draws": 10, "steps": 1}}
    study |= {"allocations": {"models": "risk", "firms": 12, "history": 24, "top": 5}}
    frame, folder = with_countries(market(months=72)), tmp_path_factory.mktemp("figures")
    anomalies_of(frame).write_csv(folder / "anomalies.csv")
    study |= {"baselines": {"models": "lasso", "anomalies": folder / "anomalies.csv"}}
    return run_backtest(study, frame, folder / "out")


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
def test_every_part_says_what_it_is_of_and_saves_under_a_name_of_its_own(results):
    sections = (section for page in PAGES for section in page.sections(ShownStudy(results)))
    parts = [p for section in sections for p in section.parts if isinstance(p, Chart | Table)]
    assert [part.title for part in parts if " to 2005-12" not in part.scope] == []
    names = Counter(file_name(part, results.name) for part in parts)
    assert [name for name, count in names.items() if count > 1] == []
    of_returns = [p for p in parts if re.search("Sharpe|[Ll]ong minus short|Capacity", p.title)]
    assert [part.title for part in of_returns if " costs" not in part.scope] == []
    for chart in (part for part in parts if isinstance(part, Chart)):
        for colours in (trace for trace in chart.figure.data if trace.type == "heatmap"):
            assert colours.showscale is False or colours.colorbar.title.text, chart.title


@pytest.mark.slow
def test_the_years_of_information_add_up_and_so_peak_where_the_warning_would(results):
    (line,) = results.figure("information_by_year", model="forest", validation=6).data
    rows = results.forecasts("forest", validation=6)
    z = (pl.col("forecast") - pl.mean("forecast")) / pl.col("forecast").std(ddof=0)
    monthly = rows.group_by("month").agg(value=(z * pl.col("return")).mean()).fill_nan(0)
    by_year = monthly.group_by(pl.col("month").str.head(4)).agg(pl.sum("value")).sort("month")
    np.testing.assert_allclose(line.y, 100 * by_year["value"] / len(monthly), rtol=1e-4)


@pytest.mark.slow
def test_a_model_with_one_configuration_promises_no_line_of_its_grid(results):
    figure = results.figure("standard_errors")
    assert "across the grid" not in [trace.name for trace in figure.data]
    assert "hyperparameters" not in figure.layout.meta["caption"] + figure.layout.title.text


@pytest.mark.parametrize(
    ("losses", "shown"), [([-9, -8, 1, 2], ["d", "c"]), ([-9, -8, -1, -2], ["b", "a"])]
)
def test_effects_are_drawn_for_the_features_that_help_if_any_does(losses, shown):
    rows = pl.DataFrame({"feature": list("abcd"), "period": "all", "r2_loss": losses})
    assert most_helpful(rows, "r2_loss", 2)["feature"].to_list() == shown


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
def test_the_figures_of_novelty_show_the_tables_numbers(results):
    def rows(name, **where):
        return results.table(name).filter(validation_months=6, **where)

    whole, own, beyond_lasso = results.figure("novelty", validation=6).data
    np.testing.assert_allclose(whole.y, 100 * rows("validated")["information"])
    np.testing.assert_allclose(own.y, 100 * rows("novelty", kind="features")["information"])
    expected = rows("novelty", kind=pl.lit("model"))
    np.testing.assert_allclose(
        np.divide(beyond_lasso.y, beyond_lasso.error_y.array), expected["t"] / 1.645
    )
    assert np.round(beyond_lasso.x).tolist() == [1, 2, 3, 4, 5]  # Lasso itself has no bar.
    known, pick = results.figure("anomalies", validation=6, model="forest").data
    assert list(known.y) == sorted(results.table("anomaly_sharpes")["sharpe"])
    assert [(*pick.x, *pick.y)] * 7 == rows("anomalies", model="forest")[
        "sharpe_percentile", "sharpe"
    ].rows()
    (matrix,) = results.figure("comparisons", validation=6, of="encompassing").data
    pairs = rows("comparisons", other_validation_months=6).drop_nulls("encompassing_t")
    for row in pairs.iter_rows(named=True):
        cell = matrix.text[list(MODELS).index(row["model"])][list(MODELS).index(row["other_model"])]
        assert cell == f"{row['encompassing_t']:z.2f}" + ("" if row["encompasses"] else "*")
    assert pairs["encompasses"].n_unique() == 2


@pytest.mark.slow
def test_figures_of_portfolios_follow_a_rule_and_a_period_and_name_them(results):
    options = {"rule": {"side": "long_only"}, "period": "2004:2005"}
    figure, pick = results.figure("long_short", model="vasa", **options), {"validation_months": 24}
    legs = results.table("legs", **options).filter(model="vasa", **pick)
    np.testing.assert_allclose(figure.data[0].y, 100 * legs["cumulative_long_short"], atol=1e-4)
    named = (
        "2004-01 to 2005-12 · equal-weighted deciles, long only, held for 2 months · before costs."
    )
    assert figure.layout.meta["caption"].endswith(named)
    plain = results.figure("long_short").layout.meta["caption"]
    assert plain.endswith("2003-01 to 2005-12 · equal-weighted deciles · before costs.")
    rows = results.table("capacity").filter(model="vasa", hold=2, weighting="equal", **pick)
    (line,) = results.figure("capacity", model="vasa").data
    drawn = [y for y, symbol in zip(line.y, line.marker.symbol, strict=True) if symbol != "x"]
    assert drawn == [rows["sharpe_before_impact"][0], *rows["net_sharpe"]]
    boxes = results.figure("boxes", model="forest", metric="net_sharpe").layout.meta["caption"]
    assert boxes.count("price impact at a capital of 0.01") == 1


@pytest.mark.slow
def test_the_page_portfolios_opens_on_the_first_rule_unless_it_has_only_a_snapshot(results):
    def filled(source, **query):
        PORTFOLIOS.fill(view := View(query), ShownStudy(source))
        return view, next(part for part in view.parts if part.title.startswith("Long minus short,"))

    view, table = filled(results)
    assert {control.key for control in view.controls} >= {*RULE_KEYS, "years"}
    expected = results.table("specifications").filter(validation_months=24, weighting="equal")
    np.testing.assert_allclose(table.source["mean"], expected.filter(hold=2)["mean"])
    view, table = filled(open_snapshot(results.details.save_snapshot()), hold=["2"])
    assert "not the study's own rule" in view.notes[0]
    np.testing.assert_allclose(table.source["mean"], expected.filter(hold=1)["mean"])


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
        ("legs", {"rule": "hold=3", "weighting": "value"}, "it is part of the rule"),
        ("legs", {"period": "1990"}, "no test month lies in"),
        ("capacity", {"period": "2004-01"}, "nothing to show under this rule and period"),
        ("decay", {"rule": "first"}, "takes no 'rule'"),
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
