"""What the tables, the pages and the terminal must agree on when they speak of evidence."""

SIGNIFICANCE = 0.05
CRITICAL_T = 1.96  # Of a two-sided test at 5%.
ONE_SIDED_T = 1.645
SIGNIFICANT_EVIDENCE = 20  # Of a live record at 5%, for each pick that is tracked.
#: What to tell whoever is about to use a model's forecasts, by its `skill` in the scorecard.
CAUTIONS = {
    "yes": "The scorecard found skill in this model.",
    "unclear": "Whether this model has skill is unclear: these forecasts may be noise.",
    "no": "The scorecard found no skill in this model: do not trade on these forecasts.",
    "failed": "This model's backtest failed, so nothing is known of its skill.",
}
