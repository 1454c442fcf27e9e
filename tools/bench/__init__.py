"""The benchmark: us and the peers back to back on the same work. See docs/performance.md."""
