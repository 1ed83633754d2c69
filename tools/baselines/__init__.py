"""The published methods, each with its own paper's encoder, to measure the product against.

Signals here are floats in ADC counts above the baseline. A method learns only from its `training` pieces.
"""
