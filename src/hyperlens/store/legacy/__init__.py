"""Makes what earlier releases stored look like today's. No other part of the store knows of them.

Hyperlens 0.2 wrote format 1. It lacks designs, the gain from selection, the two other criteria of
validation, each refit's mean return and width, and the list of what earlier runs tried. Hyperlens
0.3 wrote format 2 without each result's software and monthly variance, and without each
prediction's family and grid.
A field or column that came later is empty when it is read; the modules here do the rest.
"""
