"""Speed and memory, as ratios measured in one run. docs/clusters.md has the figures."""
