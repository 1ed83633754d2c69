"""Bits in and out: profiles, messages and packets, and a twin of the board's encoder."""
