"""Can a model be trusted? Its scores on new runs, or by cross-validation."""
