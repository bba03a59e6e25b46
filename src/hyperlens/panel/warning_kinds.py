"""Each kind of warning about the data, in words that name no firm, return or file."""

_WITHOUT_DETAILS = {
    "countries": "The data seems to have several countries, whose firms are ranked together.",
    "dating": "It is not certain which day each price belongs to, so returns may be shifted.",
    "delisting": "Some delisting returns are missing, so returns are too high.",
    "external": "Forecasts that were made elsewhere have gaps, or may not match the panel.",
    "future_dates": "Some rows are dated in the future.",
    "holes": "Some months have no rows.",
    "level": "Some firms' returns look like the level of a price, a rate or an index.",
    "lost_firms": "In some month most firms vanish from the data.",
    "lost_rows": "Many rows were lost in joining the features to the returns.",
    "mixed_units": "Some firms' returns seem to be in another unit than the others'.",
    "padding": "Some firms end with returns of zero, as if their last price had been repeated.",
    "price_scale": "Some prices seem to change their unit, which counts as a return.",
    "publication_lag": "Some values may be used before they were published.",
    "repeated_value": "A value is repeated so often that it may be a code for missing data.",
    "reused_ticker": "Some tickers may have passed from one firm to another.",
    "shifted_months": "The returns seem to be out of step with the market's.",
    "shifted_return": "The returns seem to be shifted by a month against a feature.",
    "similar_ids": "Some ids differ only in spelling, and count as separate firms.",
    "splits": "Some returns may be stock splits, which count as losses.",
    "survivors": "No firm ever leaves the data, so the results may have survivorship bias.",
    "total_losses": "Some returns are near or below -100%.",
    "unfinished_month": "The last month of the data may be unfinished.",
}


def without_details(kind: str) -> str:
    """Return what a warning of this kind says, for readers who lack the data's licence."""
    return _WITHOUT_DETAILS.get(kind, f"A check of the data found a fault of the kind {kind}.")
