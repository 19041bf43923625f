"""The probability model: dipoles, priors, likelihood and evidence."""
