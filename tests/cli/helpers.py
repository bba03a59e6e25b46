MODELS = {
    "lasso": {"family": "lasso", "grid": {"alpha": [0.001, 0.01]}},
    "ridge": {"family": "ridge", "search": {"trials": 3, "space": {"alpha": [0.1, 1]}}},
}
