"""Each command's flags, apart from its work so that --help imports no JAX.

A module here has a `PURPOSE`, `add_flags(parser)` and `check(args, refuse)`.
"""
