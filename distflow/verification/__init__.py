"""Checks of a result against its instance. Shares no kernel with the solvers."""
