"""The ways a host can reach the node."""
