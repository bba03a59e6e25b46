"""The variance nets: each is fitted to the squared residuals of its own mean net (Eq. 6)."""

from dataclasses import replace

import numpy as np
from torch import Tensor

from hyperlens.common.arrays import Float32Array
from hyperlens.common.digests import derive_seed
from hyperlens.models.network import training
from hyperlens.models.network.devices import activation_budget, feature_rows, on_device
from hyperlens.models.network.ensemble import (
    Ensembles,
    initialise_nets,
    predict_nets,
    torch_settings,
)
from hyperlens.models.network.objectives import GAUSSIAN, make_examples, variance_of
from hyperlens.models.protocol import Predictor, Rows


def fit_variances(means: Ensembles) -> Predictor:
    """Train a variance net for each mean net. The predictor averages them over seeds."""
    architecture, sample, workspace = means.architecture, means.sample, means.workspace
    nets = [replace(net, seed=derive_seed(net.seed, "variance")) for net in means.nets]

    def squared_errors(rows: Rows) -> Tensor:
        """Against the month's own return, whatever the mean nets were trained on."""
        returns = rows.returns if rows.realised is None else rows.realised - sample.offset
        return means.outputs(rows.features).sub_(on_device(returns, workspace)).square_()

    with torch_settings(workspace):
        squares, validation_squares = map(squared_errors, (sample.train, sample.validation))
        data = training.TrainingData(
            make_examples(means.training_data.train.features, squares),
            make_examples(feature_rows(sample.validation.features, workspace), validation_squares),
            means.training_data.batch_size,
            derive_seed(sample.seed, "variance"),
            GAUSSIAN,
        )
        # From a bias of zero a net would begin at a volatility of 83% a month, and take thousands
        # of steps to come down. This is the inverse softplus of the constant variance.
        initial_weights = initialise_nets(architecture, nets, workspace)
        variance = squares.mean(1).view(-1, 1, 1)
        initial_weights["bias", len(architecture.widths)] = variance + (-(-variance).expm1()).log()
        result = training.train(
            architecture, nets, initial_weights, data, activation_budget(workspace)
        )

    def predict(features: Float32Array) -> Float32Array:
        with torch_settings(workspace):
            outputs = predict_nets(architecture, result.tensors, features, workspace)
            variances = variance_of(outputs).cpu().numpy()
        return np.stack([variances[members].mean(axis=0) for members in means.members])

    return predict
