"""The vocabulary that every part shares: units, settings, requests, reports, market data."""
