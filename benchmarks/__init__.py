"""Speed, memory and quality, beside peers in the same run. docs/benchmarks.md has the results."""
