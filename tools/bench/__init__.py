"""Benchmarks: `python -m tools.bench SUITE --data DIR`.

A suite is a module of this package with `SUMMARY`, `run(context) -> dict` and, if it has options,
`add_arguments(parser)`. A module without `SUMMARY` is a helper.
"""
