"""The benchmark harness. ``python -m benchmarks --help`` lists its commands."""
