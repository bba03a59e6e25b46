"""The variance nets: each is fitted to the squared residuals of its own mean net (Eq. 6)."""

from dataclasses import replace

import numpy as np

from hyperlens.common.arrays import Float32Array
from hyperlens.common.digests import derive_seed
from hyperlens.models.network import training
from hyperlens.models.network.devices import activation_room, on_device
from hyperlens.models.network.ensemble import Ensembles, fresh_start, outputs_of, torch_settings
from hyperlens.models.network.objectives import GAUSSIAN, examples, variance_of
from hyperlens.models.protocol import Predictor


def fit_variances(means: Ensembles) -> Predictor:
    architecture, sample, workspace = means.architecture, means.sample, means.workspace
    nets = [replace(net, seed=derive_seed(net.seed, "variance")) for net in means.nets]
    with torch_settings(workspace):
        squares, held_squares = (
            means.outputs(rows.features).sub_(on_device(rows.returns, workspace)).square_()
            for rows in (sample.train, sample.validation)
        )
        lesson = training.Lesson(
            examples(means.lesson.examples.features, squares),
            examples(on_device(sample.validation.features, workspace), held_squares),
            means.lesson.batch_size,
            derive_seed(sample.seed, "variance"),
            GAUSSIAN,
        )
        # From a bias of zero a net would begin at a volatility of 83% a month, and take thousands
        # of steps to come down. This is the inverse softplus of the constant variance.
        start, constant = fresh_start(architecture, nets, workspace), squares.mean(1).view(-1, 1, 1)
        start["bias", len(architecture.widths)] = constant + (-(-constant).expm1()).log()
        trained = training.train(architecture, nets, start, lesson, activation_room(workspace))

    def predict(features: Float32Array) -> Float32Array:
        with torch_settings(workspace):
            outputs = outputs_of(architecture, trained.tensors, features, workspace)
            variances = variance_of(outputs).cpu().numpy()
        return np.stack([variances[own].mean(axis=0) for own in means.members])

    return predict
