"""The checks of a result that has scenarios of failure."""
