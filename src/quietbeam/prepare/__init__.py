"""From recordings to the trials, covariances and lead field that every analysis starts from."""
