"""The NPI bounds of separate cases (n, s, m, k), each computed as a hypergeometric tail."""
