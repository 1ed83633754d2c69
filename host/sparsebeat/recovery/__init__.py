"""From measurements back to samples, with an estimate of the error that does not rest on the prior."""
