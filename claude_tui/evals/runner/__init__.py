"""Plan an eval, and send its requests individually rather than in batches."""
