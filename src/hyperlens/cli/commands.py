"""The commands and their flags."""

import math
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option
from typer.core import TyperCommand

import hyperlens
from hyperlens.cli import submission
from hyperlens.cli.flags import (
    Address,
    Browser,
    Cpus,
    Design,
    Folder,
    Formatted,
    Inline,
    Model,
    Out,
    Output,
    Period,
    Port,
    Remedy,
    Rule,
    Study,
    TableFormat,
    TrackingUri,
)
from hyperlens.cli.signals import interrupt_on
from hyperlens.common.credentials import masked
from hyperlens.common.errors import InputError, log

app = typer.Typer(
    help="Is my out-of-sample R² the model, or my choice of hyperparameters?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class _TableCommand(TyperCommand):
    """Lists the metrics and tables in its own help, and imports them only for that."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        from hyperlens.evaluation.metrics import GRID_METRICS
        from hyperlens.results.registry import TABLES

        self.epilog = f"Metrics: {', '.join(GRID_METRICS)}.\n\nTables: {', '.join(TABLES)}."
        super().format_help(ctx, formatter)


def _role(flag: str, text: str) -> Any:
    return Option(flag, metavar="COLUMN", help=text, rich_help_panel="Columns, in place of a guess")


def _key(text: str, *flags: str) -> Any:
    return Option(*flags, metavar="VALUE", help=text, rich_help_panel="Other keys of `data`")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"hyperlens {hyperlens.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    study: Study,
    out: Out = None,
    address: Address = None,
    tracking_uri: TrackingUri = None,
    cpus: Cpus = None,
    inline: Inline = False,
) -> None:
    """Run a study and write its report. Running again fits only what is missing."""
    from hyperlens.cli.summary import show_summary

    interrupt_on("SIGTERM")  # As a scheduler ends a job.
    try:
        results = hyperlens.run(
            study, None, out, cpus=cpus, address=address, tracking_uri=tracking_uri, inline=inline
        )
    except KeyboardInterrupt:
        log.warning("Stopped. What was finished is stored; the same command resumes.")
        raise typer.Exit(1) from None
    show_summary(results, tracking_uri)
    if "failed" in results.table("scorecard")["skill"]:
        raise typer.Exit(1)


@app.command()
def predict(
    study: Study,
    out: Out = None,
    model: Annotated[
        list[str] | None, Option(metavar="M", help="Only this model; may be repeated.")
    ] = None,
    validation: Annotated[int | None, Option(metavar="W", help="Only this length.")] = None,
    design: Design = None,
    remedy: Remedy = None,
    grid: Annotated[bool, Option(help="Fit the whole grid, for its range and agreement.")] = True,
    weights: Annotated[
        bool, Option("--weights", help="Add the weights of the study's first portfolio rule.")
    ] = False,
    rule: Annotated[
        str | None, Option(metavar="VALUES", help="Add those of this rule: weighting=value,hold=3.")
    ] = None,
    trades: Annotated[
        bool, Option("--trades", help="Add the trades from last month's holdings, and their cost.")
    ] = False,
    strict: Annotated[
        bool, Option("--strict", help="Exit with 3 on an alarm, such as stale data or decay.")
    ] = False,
    format_: Formatted = None,
    output: Output = None,
    address: Address = None,
    tracking_uri: TrackingUri = None,
    cpus: Cpus = None,
    inline: Inline = False,
) -> None:
    """Forecast the first month without returns, and add that to the study's track record."""
    from hyperlens.cli.output import emit

    which = {"model": model, "validation": validation, "design": design, "grid": grid}
    where = {"cpus": cpus, "address": address, "tracking_uri": tracking_uri, "inline": inline}
    asked: dict[str, Any] = (
        which | where | {"remedy": remedy or "winner", "weights": rule or weights, "trades": trades}
    )
    try:
        emit(hyperlens.predict(study, None, out, strict=strict, **asked), format_, output)
    except hyperlens.PredictionAlarm as alarm:
        emit(alarm.forecasts, format_, output)
        raise typer.Exit(3) from None


@app.command()
def submit(
    study: Study,
    address: Annotated[str, Option(metavar="URL", help="The cluster's Ray Jobs address.")],
    out: Annotated[str, Option(metavar="DIR", help="The study folder, on the head node.")],
    tracking_uri: TrackingUri = None,
) -> None:
    """Run a study on a cluster as a Ray job, which goes on when you disconnect."""
    from hyperlens.engine.jobs import submit_study
    from hyperlens.models.registry import FAMILIES
    from hyperlens.spec.study import read_study

    job = submit_study(read_study(study, FAMILIES), address, out, tracking_uri)
    print(job)
    # Ray's own --address would yield to RAY_ADDRESS.
    follow = f"RAY_API_SERVER_ADDRESS={shlex.quote(masked(address))} ray job logs --follow {job}"
    log.info("Submitted. Follow it with: %s", follow)


@app.command()
def doctor(
    address: Address = None,
    tracking_uri: Annotated[str | None, Option(metavar="URI", help="An MLflow store.")] = None,
) -> None:
    """Try this machine or a cluster, its GPUs and MLflow on tiny work, and say what to mend."""
    from hyperlens.cli.output import show
    from hyperlens.doctor import examine

    log.info("Checking. This takes about a minute.")
    findings = examine(address, tracking_uri)
    failed = sum(finding.result == "FAILED" for finding in findings)
    title = f"{failed} of {len(findings)} checks failed" if failed else "No check failed"
    show(title, ["where", "check", "result", "detail"], list(map(list, findings)), text_columns=4)
    raise typer.Exit(1 if failed else 0)


@app.command()
def status(folder: Folder) -> None:
    """Show whether a study is running, and how much of it is stored."""
    from hyperlens.cli.status import show_status

    show_status(folder)


@app.command()
def clean(
    folder: Folder,
    dry_run: Annotated[bool, Option("--dry-run", help="Only say what would be freed.")] = False,
) -> None:
    """Free the fits of earlier data and settings. No table changes, nor the track record."""
    from hyperlens.cli.cleaning import show_cleaning

    show_cleaning(hyperlens.clean(folder, dry_run=dry_run), dry_run=dry_run)


@app.command()
def plan(
    study: Study,
    out: Out = None,
    cpus: Cpus = None,
    hours: Annotated[
        float | None, Option(metavar="H", help="Suggest the samples of grids that fit this time.")
    ] = None,
) -> None:
    """Show a study's splits, configurations and fits, and estimate time, memory and disk."""
    from hyperlens.cli.plan import show_plan
    from hyperlens.runner import prepare

    if hours is not None and not 0 < hours < math.inf:
        raise InputError(f"--hours: {hours:g} is no length of time. Give one above 0, such as 1.5.")
    show_plan(prepare(study, None, out), cpus, hours)


@app.command()
def init(
    data: Annotated[Path, Argument(metavar="DATA", help="A data file, or a folder of them.")],
    output: Output = None,
    returns: Annotated[
        Path | None, Option(metavar="FILE", help="A second file that holds the returns.")
    ] = None,
    id_: Annotated[str | None, _role("--id", "Firms' ids.")] = None,
    date: Annotated[str | None, _role("--date", "Dates, or their parts: year,month.")] = None,
    return_: Annotated[str | None, _role("--return", "Returns.")] = None,
    industry: Annotated[str | None, _role("--industry", "Industries.")] = None,
    country: Annotated[str | None, _role("--country", "Countries.")] = None,
    size: Annotated[str | None, _role("--size", "Market values.")] = None,
    volume: Annotated[str | None, _role("--volume", "Trading volumes.")] = None,
    price: Annotated[str | None, _role("--price", "Prices.")] = None,
    timing: Annotated[str | None, _key("lagged, contemporaneous or lead.")] = None,
    return_unit: Annotated[
        str | None, _key("decimal or percent.", "--return-unit", "--unit")
    ] = None,
    preset: Annotated[str | None, _key("A known layout, such as crsp.")] = None,
    publication_lag: Annotated[int | None, _key("Months until a value was public.")] = None,
    table: Annotated[str | None, _key("One of several tables.")] = None,
    sheet: Annotated[str | None, _key("A workbook's sheet.")] = None,
    encoding: Annotated[str | None, _key("A code page, such as gbk.")] = None,
    decimal: Annotated[str | None, _key("The decimal mark.")] = None,
    date_format: Annotated[str | None, _key("Such as %d/%m/%Y, excel, r, sas or stata.")] = None,
    time_zone: Annotated[str | None, _key("The market's, for stamps in UTC.")] = None,
) -> None:
    """Write a commented study file for this data, to standard output unless -o is given."""
    given = {name.rstrip("_"): value for name, value in locals().items() if value is not None}
    from hyperlens.cli.starter import write_starter

    write_starter(
        data,
        returns,
        output,
        {k: v for k, v in given.items() if k not in ("data", "output", "returns")},
    )


@app.command()
def check(study: Study, out: Out = None) -> None:
    """Report on a study's data: coverage, missing values, dropped rows and leaks, with pictures."""
    from hyperlens.cli.check import show_check

    show_check(study, out)


@app.command()
def panel(study: Study, format_: Formatted = None, output: Output = None) -> None:
    """Write the prepared panel, as the models see it: id, month, return, features."""
    from hyperlens.cli.output import emit
    from hyperlens.models.registry import FAMILIES
    from hyperlens.panel.build import build_panel
    from hyperlens.spec.study import read_study

    emit(build_panel(read_study(study, FAMILIES)).frame(), format_, output)


@app.command()
def simulate(
    kind: Annotated[
        str, Argument(metavar="KIND", help="market, linear, nonlinear, drifting or factor.")
    ],
    output: Output = None,
    seed: Annotated[int, Option(help="The same seed gives the same panel.")] = 0,
    firms: Annotated[int | None, Option(help="By default 100 to 500, by kind.")] = None,
    months: Annotated[int | None, Option(help="By default 180 to 480, by kind.")] = None,
    characteristics: Annotated[int | None, Option(help="By default 20 to 100, by kind.")] = None,
    industries: Annotated[int | None, Option(help="For market only; by default 10.")] = None,
    drivers: Annotated[
        int | None, Option(help="For linear only: those with signal, by default 3.")
    ] = None,
    signal: Annotated[float, Option(help="Multiplies expected returns; 0 is pure noise.")] = 1.0,
    start: Annotated[str | None, Option(metavar="YYYY-MM", help="By default 1980-01.")] = None,
    oracle: Annotated[
        bool, Option("--oracle", help="Add true_expected_return, and market's true_volatility.")
    ] = False,
    format_: Formatted = None,
) -> None:
    """Write a simulated panel: id, month, return, features. Its timing is lagged."""
    from hyperlens.cli.output import emit
    from hyperlens.panel.layouts.features import TRUE_VOLATILITY
    from hyperlens.panel.layouts.roles import ORACLE
    from hyperlens.panel.simulate import simulate as draw
    from hyperlens.spec.document import Document
    from hyperlens.spec.messages import check_section
    from hyperlens.spec.schema import Simulate

    sizes = {
        "firms": firms,
        "months": months,
        "characteristics": characteristics,
        "industries": industries,
        "drivers": drivers,
    }
    settings = {"kind": kind, "seed": seed, "signal": signal, "start": start} | sizes
    frame = draw(check_section(Simulate, Document(settings, "simulate")))
    emit(frame if oracle else frame.drop(ORACLE, TRUE_VOLATILITY, strict=False), format_, output)


@app.command(cls=_TableCommand)
def table(
    folder: Folder,
    name: Annotated[str, Argument(metavar="NAME", help="One of the tables below.")],
    metric: Annotated[
        str | None,
        Option(metavar="M", help="For sensitivity, importance and regions: one of those below."),
    ] = None,
    remedy: Remedy = None,
    rule: Rule = None,
    period: Period = None,
    columns: Annotated[
        str | None, Option(metavar="A,B", help="Only these columns, in this order.")
    ] = None,
    where: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE", help="Only these rows: model=lasso,forest.")
    ] = None,
    format_: Annotated[
        TableFormat | None, Option("--format", help="By default the file's suffix, or csv.")
    ] = None,
    output: Output = None,
) -> None:
    """Write one of a study's tables. R² is a fraction, but percent in the formats for people."""
    from hyperlens.cli.table import write_table

    options = {"metric": metric, "remedy": remedy, "rule": rule, "period": period}
    write_table(folder, name, options, columns, where or [], format_, output)


@app.command()
def forecasts(
    folder: Folder,
    model: Model,
    config: Annotated[
        str | None, Option(metavar="ID", help="An id from `configs`, or values: depth=2,trees=100.")
    ] = None,
    validation: Annotated[
        int | None, Option(metavar="W", help="Validation months; alone, gives each refit's winner.")
    ] = None,
    design: Design = None,
    remedy: Remedy = None,
    format_: Formatted = None,
    output: Output = None,
) -> None:
    """Write a model's forecasts: id, month, return, forecast; and any volatility or errors."""
    from hyperlens.cli.output import emit

    results = hyperlens.load(folder)
    emit(
        results.forecasts(
            model, config=config, validation=validation, design=design, remedy=remedy
        ),
        format_,
        output,
    )


@app.command()
def weights(
    folder: Folder,
    model: Model,
    validation: Annotated[
        int | None, Option(metavar="W", help="Validation months, if the study has several.")
    ] = None,
    design: Design = None,
    rule: Rule = None,
    period: Period = None,
    format_: Formatted = None,
    output: Output = None,
) -> None:
    """Write what a rule held, or each strategy of `allocations`: strategy, id, month, weight."""
    from hyperlens.cli.output import emit

    held = hyperlens.load(folder).weights(
        model, validation=validation, design=design, rule=rule, period=period
    )
    emit(held, format_, output)


@app.command()
def report(folder: Folder, output: Output = None) -> None:
    """Write the HTML report (by default DIR/report.html), also of an unfinished study."""
    from hyperlens.store.files import REPORT, save_file
    from hyperlens_dashboards.report import render_report

    path = output or folder / REPORT
    save_file(path, render_report(hyperlens.load(folder)).encode())
    print(path)


@app.command()
def figure(
    folder: Folder,
    name: Annotated[str, Argument(metavar="NAME", help="Such as boxes or cssed: see the gallery.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="A .svg, .pdf, .png or .html file.")
    ],
    model: Annotated[str | None, Option(metavar="M", help="The model's name.")] = None,
    validation: Annotated[int | None, Option(metavar="W", help="Validation months.")] = None,
    metric: Annotated[str | None, Option(metavar="M", help="Such as r2_from_selection.")] = None,
    design: Design = None,
    rule: Rule = None,
    period: Period = None,
    with_: Annotated[
        list[str] | None, Option("--with", metavar="KEY=VALUE", help="Any other option.")
    ] = None,
    width: Annotated[float, Option(min=2, max=40, help="In inches.")] = 6.5,
    height: Annotated[float | None, Option(min=1, max=40, help="In inches.")] = None,
) -> None:
    """Write one figure of the report, in a plain style for print."""
    from hyperlens.cli.figure import parse_options, write_figure

    options = {"model": model, "validation": validation, "metric": metric, "design": design}
    options |= {"rule": rule, "period": period}
    write_figure(folder, name, output, (width, height), options | parse_options(with_ or []))


for command in (submission.paper, submission.export, submission.verify):
    app.command()(command)


@app.command()
def dashboard(
    folders: Annotated[
        list[Path] | None,
        Argument(metavar="DIR", help="A study folder or package, or two to compare."),
    ] = None,
    port: Port = 8050,
    host: Annotated[str, Option(metavar="IP", help="Inside a container, 0.0.0.0.")] = "127.0.0.1",
    tracking_uri: Annotated[
        str | None, Option(metavar="URI", help="Open studies from this MLflow store instead.")
    ] = None,
    study: Annotated[
        list[str] | None, Option(metavar="NAME", help="A study's name there; twice to compare.")
    ] = None,
    browser: Browser = True,
) -> None:
    """Explore a study in the browser, also while it runs. Ctrl-C stops it."""
    from hyperlens.cli.serving import announce, study_sources, until_stopped
    from hyperlens_dashboards.app import make_server

    with until_stopped():
        server = make_server(study_sources(folders or [], tracking_uri, study or []), host, port)
        announce(f"http://127.0.0.1:{port}/", browser=browser)
        server.serve_forever()


@app.command()
def mlflow(folder: Folder, port: Port = 5000, browser: Browser = True) -> None:
    """Open the MLflow UI on a study folder. Ctrl-C stops it."""
    from hyperlens.cli.serving import announce, until_stopped, wait_for_study
    from hyperlens.results import follow
    from hyperlens.tracking.ui import report_state, serve

    with until_stopped():
        wait_for_study(folder)
        latest = follow(folder)
        with serve(latest(), port) as (address, server):
            announce(address, browser=browser)
            report_state(latest, until=server)
            raise RuntimeError(f"the MLflow server ended with code {server.wait()}.")


@app.command()
def sync(
    folder: Folder,
    tracking_uri: TrackingUri = None,
    adopt: Annotated[
        bool, Option("--adopt", help="Take over the runs logged before it came from another disk.")
    ] = False,
) -> None:
    """Bring MLflow up to date with a study folder."""
    from hyperlens.store.folder import StudyFolder
    from hyperlens.tracking.background import BackgroundMirror
    from hyperlens_dashboards.report import render_shared_report

    results = hyperlens.load(folder)
    with StudyFolder(folder).locked():
        mirror = BackgroundMirror(lambda: results, tracking_uri, adopt=adopt)
        mirror.finish(results, render_shared_report)
    log.info("MLflow is up to date.")


@app.command()
def optuna(folder: Folder, output: Output = None) -> None:
    """Export a study's searches (by default to DIR/optuna.db) for optuna-dashboard."""
    import tempfile

    from hyperlens.common.sqlite import sqlite_uri
    from hyperlens.search.export import export_searches
    from hyperlens.store.files import save_file

    searches = hyperlens.load(folder).details.searches()
    if not searches:
        raise InputError(
            f"{folder}: it has no finished search. Give a model a `search` and run it."
        )
    path = output or folder / "optuna.db"
    with tempfile.TemporaryDirectory() as scratch:
        export_searches(searches, Path(scratch, "optuna.db"))
        save_file(path, Path(scratch, "optuna.db").read_bytes())
    print(path)
    log.info("Open it with: optuna-dashboard %s", shlex.quote(sqlite_uri(path)))
