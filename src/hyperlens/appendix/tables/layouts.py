"""How each table is laid out in a paper, unless its columns are chosen."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Layout:
    """A table's caption and columns. Names are separated by spaces.

    The validation length, the design, the rule and any hyperparameters name its rows too.
    """

    caption: str
    names: str  # The columns that name a row.
    figures: str  # A t-statistic or a standard error is set below its estimate.
    panels: str = ""  # Those of the `names` that have a panel for each value.
    across: str = ""  # One of the `names` that has a column for each value.
    where: Mapping[str, str] = field(default_factory=dict)  # Unless other rows are asked for.
    note: str = ""


_ACCURACY = "r2_oos dm r2_from_selection dm_selection information information_t sharpe"
_PERFORMANCE = "mean t sharpe sharpe_se turnover net_mean net_sharpe net_sharpe_se"
_ALPHAS = "alpha alpha_t net_alpha net_alpha_t"
_LEGS = "long short long_short"

LAYOUTS = {
    "scorecard": Layout(
        "Skill, and what validation delivered",
        "model",
        "tried skill_p r2_oos r2_oos_se r2_from_selection r2_from_selection_se information "
        "information_t sharpe sharpe_se net_sharpe net_sharpe_se",
        note="The first two columns are about all that was tried, and the others about "
        "each model's pick. The row of all models shows the strongest pick, which "
        "is a choice made in hindsight.",
    ),
    "hurdles": Layout(
        "The p-values of five hurdles",
        "model hurdle",
        "p",
        across="hurdle",
        note="Each test is one-sided, and a star marks a hurdle that is passed at 5%. Information: "
        "some forecast that was tried has information beyond its exposure to the market, allowing "
        "for the search. Delivered: the model's pick has it. Large firms: "
        "the pick has it without the smallest 30% of firms. New: the pick has it beyond each "
        "baseline. After costs: its portfolio has a positive mean return, under the study's first "
        "rule. The row of all models allows for every model. A dash cannot be judged.",
    ),
    "haircuts": Layout(
        "The Sharpe ratio, from the best in hindsight to what is left after costs",
        "model step",
        "sharpe sharpe_se",
        across="step",
        note="Each cell is the annualised Sharpe ratio of the top decile minus the bottom. The "
        "first two are of the best forecast in hindsight, before and after an empirical Bayes "
        "correction. The others are of the model's pick, and each adds to the "
        "one before: without the smallest 30% of firms, with value weights, and after costs.",
    ),
    "warnings": Layout("Warnings", "model", "warning"),
    "verdict": Layout("The findings in words", "model", "verdict"),
    "summary": Layout(
        "Out-of-sample R² across each grid",
        "model",
        "configs r2_worst r2_median r2_best share_positive r2_sd r2_se diverged failed",
    ),
    "configs": Layout("Every configuration", "model", _ACCURACY, panels="model"),
    "validated": Layout("What validation delivered", "model", f"{_ACCURACY} hype_gap"),
    "selected": Layout("The winner of each refit", "model refit", "validation_mse", panels="model"),
    "trials": Layout("The searches' trials", "model refit trial", "validation_mse state", "model"),
    "remedies": Layout(
        "Other ways of choosing",
        "model remedy",
        "r2_oos dm r2_over_winner r2_over_winner_se vs_winner_p sharpe net_sharpe",
    ),
    "sensitivity": Layout(
        "The grid at each value of each hyperparameter",
        "model hyperparameter value",
        "configs min q1 median median_low median_high confidence q3 max share_positive",
        panels="model",
    ),
    "importance": Layout(
        "How much each hyperparameter matters",
        "model hyperparameter",
        "share rank_share rank_share_low rank_share_high",
    ),
    "regions": Layout(
        "Corners of the grid that always or never beat the benchmark",
        "model period kind hyperparameter value second_hyperparameter second_value",
        "configs least_share r2_worst r2_best",
        panels="model kind",
        where={"period": "whole"},
    ),
    "snooping": Layout(
        "Tests against a zero forecast that allow for the search",
        "model",
        "tried r2_best r2_validated naive_p reality_check_p spa_p pbo",
    ),
    "significance": Layout(
        "Each forecast against a zero forecast",
        "model config",
        "r2_oos naive_p romano_wolf_p all_romano_wolf_p confidence_set_p",
        panels="model",
    ),
    "firms": Layout(
        "R² across firms", "model", "firms r2_mean r2_p10 r2_p25 r2_median r2_p75 r2_p90"
    ),
    "firm_percentiles": Layout("Percentiles of firms' R²", "model percentile", "r2_oos", "model"),
    "firms_by_size": Layout(
        "Firms' R² by size", "model decile", "firms r2_mean r2_median", "model"
    ),
    "deciles": Layout(
        "R² by decile", "model by decile", "r2_oos t r2_from_selection dm_selection", "model by"
    ),
    "periods": Layout(
        "R² and information over time",
        "model period",
        "months r2_oos r2_from_mean r2_from_timing r2_from_selection information",
        panels="model",
    ),
    "countries": Layout(
        "Results by country", "model country", "firms months r2_from_selection information t sharpe"
    ),
    "comparisons": Layout(
        "Model against model",
        "model other_model other_validation_months",
        "correlation dm dm_p sharpe_difference sharpe_difference_t encompassing_t encompassing_p",
    ),
    "portfolios": Layout(
        "Portfolios sorted on the forecasts, before and after costs",
        "weighting model portfolio",
        f"{_PERFORMANCE} {_ALPHAS}",
        panels="weighting",
        where={"portfolio": "H-L"},
    ),
    "legs": Layout(
        "Monthly returns of the legs", "model weighting month", _LEGS, "model weighting"
    ),
    "portfolio_returns": Layout(
        "Monthly returns of the portfolios",
        "model weighting month portfolio",
        "return",
        panels="model weighting",
        across="portfolio",
        note="Each column is a portfolio, from 1 for the lowest forecasts. Returns are fractions.",
    ),
    "capacity": Layout(
        "Costs and capacity",
        "model capital",
        "mean trading_cost borrowing_cost impact_cost net_mean net_t net_sharpe break_even_capital",
        note="Any capital is that of each leg, in the unit of the data's volumes or sizes.",
    ),
    "decay": Layout(
        "How the information decays", "model lag", "information t rank_autocorrelation", "model"
    ),
    "specifications": Layout(
        "Every specification", "model", "mean t sharpe net_mean net_t net_sharpe", panels="model"
    ),
    "forks": Layout(
        "How far each choice moves the outcome",
        "outcome choice",
        "importance highest lowest non_standard_error standard_error",
        panels="outcome",
    ),
    "spreads": Layout(
        "Sources of variation", "outcome", "design rules hyperparameters seeds sampling"
    ),
    "disclosure": Layout("Everything that was tried", "run part setting", "values", "run part"),
    "novelty": Layout(
        "Information beyond the baselines",
        "model baseline",
        "information t p share_kept correlation",
        note="A share that is kept means little unless the pick has significant information.",
    ),
    "anomalies": Layout(
        "Alphas against the closest known anomalies",
        "model anomaly",
        "correlation alpha alpha_t months",
        note="The anomalies are chosen on the same months, so a t-statistic under 2.5 is no "
        "evidence.",
    ),
    "anomaly_sharpes": Layout("The anomalies in the test months", "anomaly", "months sharpe"),
    "track_record": Layout(
        "The track record",
        "model remedy month",
        "live scored_firms r2_oos information long_short evidence",
        panels="model remedy",
    ),
    "size_sorts": Layout(
        "R² within portfolios of size and a characteristic",
        "model characteristic size group",
        "firms r2_portfolio r2_oos r2_from_selection dm_selection",
        panels="model characteristic",
    ),
    "alphas": Layout(
        "Alphas under each factor model, before and after costs",
        "source weighting model portfolio factor_model",
        f"{_ALPHAS} r2_factors alpha_months",
        panels="source weighting",
    ),
    "loadings": Layout(
        "Factor loadings",
        "source weighting model portfolio factor_model factor",
        "loading t",
        panels="source weighting",
        across="factor",
        note="Each cell is the portfolio's loading on a factor, before costs.",
    ),
    "subsets": Layout("The features that submodels drew", "model refit feature", "share", "model"),
    "volatility_deciles": Layout(
        "Predicted and realised volatility",
        "model period decile",
        "predicted_sd realised_sd",
        panels="model period",
        where={"period": "all"},
    ),
    "feature_importance": Layout(
        "The importance of each feature",
        "model period kind feature",
        "r2_loss rank_ic_loss likelihood_loss",
        panels="model period kind",
        where={"period": "all"},
    ),
    "monthly_importance": Layout(
        "Features by month", "model feature month", "rank_ic_loss rank_ic_loss_12m", "model feature"
    ),
    "effects": Layout(
        "The effect of each feature",
        "model feature given given_value value",
        "forecast volatility",
        panels="model feature",
    ),
    "feature_correlations": Layout("Correlations of features", "feature other", "correlation"),
    "double_sorts": Layout(
        "Portfolios sorted on the forecast and on volatility",
        "weighting model sorting measure portfolio",
        f"firm_share {_PERFORMANCE}",
        panels="weighting model",
        where={"portfolio": "H-L"},
    ),
    "double_sort_returns": Layout(
        "Monthly returns of the double sorts",
        "model weighting sorting measure month",
        _LEGS,
        panels="model weighting sorting measure",
    ),
    "risk_return": Layout(
        "Forecasts against volatility",
        "model measure month",
        "correlation slope slope_t",
        panels="model measure",
    ),
    "intervals": Layout(
        "The market's forecast and its interval",
        "model month",
        "forecast se lower upper grid_low grid_high",
        panels="model",
    ),
    "allocations": Layout(
        "Optimised portfolios", "model strategy", f"{_PERFORMANCE} alpha alpha_t", panels="model"
    ),
    "allocation_returns": Layout(
        "Monthly returns of the optimised portfolios",
        "model strategy month",
        "return turnover gross firms",
        panels="model strategy",
    ),
    "participation": Layout(
        "Uncertainty-averse against mean-variance weights",
        "model strategy month",
        "mean_variance weight",
        panels="model strategy month",
    ),
}
