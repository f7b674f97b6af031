"""Watches requests and responses as they pass through httpx and httpx2."""
