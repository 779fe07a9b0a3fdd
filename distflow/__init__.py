"""Certified multicommodity flows on networks too large for an LP solver."""
