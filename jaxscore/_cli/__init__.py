"""What does each command do? It turns flags into public calls, and prints their results.

JAX is imported only once the arguments have been accepted.
"""
