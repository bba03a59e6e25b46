"""Write docs/gallery.md and its pictures from study/gallery.yaml. It takes a few minutes.

python docs/make_gallery.py [FOLDER]
"""

import itertools
import sys
from pathlib import Path

import polars as pl
import yaml

import hyperlens
from hyperlens.panel.simulate import simulate
from hyperlens.spec.schema import Simulate
from hyperlens_dashboards import printing

DOCS = Path(__file__).parent
FOREST, RISK = {"model": "forest"}, {"model": "risk"}
# By heading, each figure's name, its options here, and its other options or what it needs.
GALLERY = {
    "Skill and sensitivity": [
        ("haircuts", {}, ""),
        ("r2_parts", {}, ""),
        ("models", {}, "Takes `metric`. It is also what `boxes` gives without a model."),
        (
            "boxes",
            FOREST,
            "Takes `hyperparameter`, `metric`, `validation` and `years=(2010, 2014)`.",
        ),
        (
            "pair_map",
            FOREST,
            "Takes `hyperparameter` and `other`, of the three pairs that matter most.",
        ),
        ("importance", FOREST, "Takes `metric`."),
        ("sparsity", {"model": "lasso"}, "Needs a lasso or elastic net."),
        ("depth", {}, "Needs networks of several depths. Takes `metric`."),
        ("specification_curve", {}, "Needs designs or portfolio rules. Takes `outcome`."),
        ("forks", {}, "Needs designs or portfolio rules. Takes `outcome`."),
    ],
    "Validation": [
        ("cssed", FOREST, 'Takes `part="selection"`.'),
        (
            "validated_cssed",
            {"part": "selection"},
            "It is also what `cssed` gives without a model.",
        ),
        ("choices", FOREST | {"hyperparameter": "depth"}, ""),
        ("coefficients", {"model": "lasso"}, "Needs a lasso or elastic net."),
        ("remedies", {}, 'Takes `part="selection"`.'),
        ("trials", {}, "Needs a search."),
        ("convergence", {}, "Needs a search."),
    ],
    "Is it new?": [
        ("novelty", {}, ""),
        ("anomalies", {}, "Needs `baselines.anomalies`."),
        ("comparisons", {}, 'Needs several models. Takes `of="sharpe"` and `of="accuracy"`.'),
    ],
    "The cross-section": [
        ("r2_by_decile", {"by": "size"}, 'Takes `by="volume"` and `metric="r2_from_selection"`.'),
        ("r2_by_year", {}, 'Takes `metric="r2_from_selection"`.'),
        ("information_by_year", {}, ""),
        ("countries", {}, "Needs `data.country`."),
        ("firm_percentiles", {}, ""),
        ("firm_violins", {}, ""),
        ("firms_by_size", {}, "Needs sizes."),
        ("correlations", {}, "Needs several models."),
    ],
    "Portfolios": [
        (
            "capacity",
            {},
            "Needs `portfolios.impact`. This and the next five take `rule` and `period`.",
        ),
        ("capacity", {"of": "costs"}, ""),
        ("returns_by_quantile", {}, 'This and the next three take `weighting="value"`.'),
        ("long_short", {}, 'This and the next two take `scale="log"`, for log wealth.'),
        ("legs", FOREST | {"scale": "log"}, ""),
        ("quantile_returns", FOREST, ""),
        ("decay", {}, ""),
        ("decay", {"of": "rank_autocorrelation"}, ""),
        ("coming_month", {}, "Needs a [prediction](predict.md)."),
        ("track_record", {}, "Needs two predictions whose returns are in."),
    ],
    "Features": [
        (
            "feature_importance",
            FOREST,
            'This and the next five need `explain`. Takes `loss` and `kind="category"`.',
        ),
        ("importance_by_period", FOREST, "Takes `loss`: r2_loss, rank_ic_loss or likelihood_loss."),
        ("rolling_importance", FOREST, ""),
        ("effects", RISK, 'Takes `output="volatility"`.'),
        (
            "two_way_effects",
            RISK,
            "Takes `output`, `given`, and one of the four chief features as `feature`.",
        ),
        ("feature_correlations", {}, ""),
        ("subsets", {}, "Needs a VASA model, and not `explain`."),
    ],
    "Volatility and intervals": [
        ("calibration", {}, "This and the next four need a `volatility` model."),
        ("volatility_by_year", {}, ""),
        ("risk_return", {}, ""),
        ("risk_return_slope", {}, ""),
        ("double_sorts", {}, "Takes `weighting` and `scale`."),
        ("intervals", {}, "This and the next need `intervals`."),
        ("standard_errors", {}, 'Takes `of="firm"`.'),
        (
            "allocations",
            {"scale": "log"},
            "Needs `allocations`. Takes `group`: invested, long_short or long_only.",
        ),
        ("participation", {}, "Needs `intervals` and `allocations`. Takes `confidence=50`."),
    ],
    "The data": [
        ("firms_by_month", {}, ""),
        ("return_histogram", {}, ""),
        ("missing_values", {}, ""),
    ],
}
INTRODUCTION = """# Gallery

`Results.figure` returns any figure of the report as a Plotly figure. `hyperlens figure` writes it
to a file, for print:

```sh
hyperlens figure runs/mine boxes --model forest -o boxes.pdf
hyperlens figure runs/mine legs --validation 24 --with scale=log --width 3.3 -o legs.svg
```

The file's suffix chooses the format: SVG, PDF, PNG (300 dots an inch) or HTML. The first three are
drawn by Chromium, Chrome or Edge, which must be installed. If the browser is not found, set
`HYPERLENS_BROWSER` to its path. The figure has no title, and the command prints its caption.

A figure of picks takes the options `validation` and `design`. By default it shows the validation
length nearest to 24 months, the first design, and the first model that has the figure. If a figure
has a line for each model, `model` keeps only that model's line.

The figures below come from [a simulated study](../study/gallery.yaml).
[The list of exhibits](replications.md#the-exhibits) says which call draws each figure of the five
papers.
"""


def anomalies_of(panel: pl.DataFrame) -> pl.DataFrame:
    """Stand-ins for known anomalies: a sort on each characteristic, and on each product of two."""
    columns = [pl.col(name).fill_nan(0).fill_null(0) for name in panel.select(r"^c\d+$").columns]
    signals = {column.meta.output_name(): column for column in columns}
    signals |= {
        f"{a} x {b}": signals[a] * signals[b] for a, b in itertools.combinations(signals, 2)
    }
    spreads = {
        name: pl.col("return").filter(signal > 0).mean()
        - pl.col("return").filter(signal < 0).mean()
        for name, signal in signals.items()
    }
    return panel.group_by("month").agg(**spreads).sort("month")


def with_countries(panel: pl.DataFrame) -> pl.DataFrame:
    """The panel with its firms dealt out to three made-up countries."""
    names = dict(enumerate(["East", "North", "South"]))
    return panel.with_columns(country=(pl.col("id") % len(names)).replace_strict(names))


def run_study(folder: Path) -> hyperlens.Results:
    """The gallery's study, with a prediction for each of its last four months."""
    study = yaml.safe_load((DOCS.parent / "study/gallery.yaml").read_text())
    panel = simulate(Simulate(**study["data"]["simulate"])).drop("true_volatility")
    study["data"] = {"timing": "lagged", "industry": "industry", "size": "size", "volume": "volume"}
    panel, study["data"]["country"] = with_countries(panel), "country"
    folder.mkdir(parents=True, exist_ok=True)
    anomalies_of(panel).write_csv(folder / "anomalies.csv")
    study["baselines"]["anomalies"] = folder / "anomalies.csv"
    hyperlens.run(study, panel, folder)
    for month in panel["month"].unique().sort()[-4:]:
        known = pl.when(pl.col("month") < month).then("return")
        so_far = panel.filter(pl.col("month") <= month).with_columns(known)
        hyperlens.predict(study, so_far, folder, model=["pls", "forest"], validation=24)
    return hyperlens.load(folder)


def main(folder: Path) -> None:
    """Draw every figure, and write the page."""
    results, lines = run_study(folder), [INTRODUCTION]
    (DOCS / "images/gallery").mkdir(exist_ok=True)
    for heading, figures in GALLERY.items():
        lines += [f"## {heading}\n", "| call | figure |", "| --- | --- |"]
        for name, options, note in figures:
            format_ = "png" if name == "trials" else "svg"  # It has thousands of points.
            stem = f"{name}_{options['of']}" if "of" in options else name
            figure, path = results.figure(name, **options), f"images/gallery/{stem}.{format_}"
            (DOCS / path).write_bytes(
                printing.render(printing.for_print(figure, 6.5, None), format_)
            )
            arguments = "".join(f', {key}="{value}"' for key, value in options.items())
            call, title = f'`figure("{name}"{arguments})`', figure.layout.title.text
            lines.append(f"| {call}{note and f'<br>{note}'} | ![{title}]({path}) |")
        lines.append("")
    (DOCS / "gallery.md").write_text("\n".join(lines))


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "runs/gallery"))
