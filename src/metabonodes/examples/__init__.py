"""Simulated studies with known truth, and the example workflows around them."""
