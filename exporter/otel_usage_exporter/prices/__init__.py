"""Rates: from `genai-prices` and from the user. Only `library` imports the price data."""
