"""Is it new: beside its own features, other models and the known anomalies?"""
