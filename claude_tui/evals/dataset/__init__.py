"""Read an eval's cases from a data file."""
