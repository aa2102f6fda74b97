"""Mock surveys and clusters, for the chapters beyond the paper and for the benchmarks."""
