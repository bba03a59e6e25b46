"""The scored forecasts that every table rests on: configurations, picks and remedies."""
