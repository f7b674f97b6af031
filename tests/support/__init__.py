"""Loopback servers, stores and traffic that the tests share."""
