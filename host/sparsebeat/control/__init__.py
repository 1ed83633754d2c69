"""The host's side of the protocol, and the guard that holds a stream to its quality target."""
