"""The life of a request, from its lookup to the last byte that its client gets."""
