"""Fetches from upstream, which run apart from the clients that wait for them."""
