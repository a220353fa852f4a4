"""Speed, measured from outside. See docs/performance.md."""
