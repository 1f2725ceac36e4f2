"""The command line. JAX is imported only once the arguments have been accepted."""
