"""Learning models from signals."""
