"""What the estimator, the Navigator and both drivers share: measurements, results, findings and settings."""
