"""Plan an eval, and send its requests one by one."""
