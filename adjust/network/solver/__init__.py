"""From a model to its least-squares solution."""
