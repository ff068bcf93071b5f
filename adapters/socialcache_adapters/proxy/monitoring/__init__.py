"""What an operator sees of a node: metrics, warnings and the access log."""
