"""Scripts that the benchmarks compile with mpy-cross. They are never imported here."""
