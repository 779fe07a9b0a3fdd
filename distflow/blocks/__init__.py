"""The subproblems that shards solve, and their compiled kernels."""
