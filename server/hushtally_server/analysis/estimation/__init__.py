"""Estimates of the population's distribution, and their intervals."""
