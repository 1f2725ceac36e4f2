"""From an estimate to its uncertainty: sandwich covariances, contrasts and tests."""
