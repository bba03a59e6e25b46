"""The shapes that a network can have."""

from hyperlens.spec.hyperparameters import Layers

#: A number of layers takes the first widths of the pyramid of Gu, Kelly and Xiu (2020).
LAYERS = Layers(2, pyramid=(32, 16, 8, 4, 2))
