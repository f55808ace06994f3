"""Inverses of matrices that are sums over ranks. One rank is a special case."""
