"""The outer loops, one per method, and what they share: stopping, bounds and history."""
