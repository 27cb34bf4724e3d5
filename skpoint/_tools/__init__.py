"""What works on any estimator: selection, resampling, diagnostics and plots."""
