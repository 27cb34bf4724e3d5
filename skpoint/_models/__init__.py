"""The estimators, a package per family."""
