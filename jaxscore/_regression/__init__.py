"""How does a composition depend on what is known of its sample?

`regress` is the call. It joins `rows` to a `formula` to make a `study`, fits the `default` model or
a `varying` one, and gives a `result`, whose test is in `testing` and whose file is in `storage`.
`depth`, `repeats`, `round_off` and `pulling` each guard against one source of false findings.
"""
