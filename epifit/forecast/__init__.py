"""Scenarios, scores, hub files and backtests."""
