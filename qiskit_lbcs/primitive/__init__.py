"""PUBs in and results out: the estimator, its jobs, caches, cost and recovery."""
