"""How does a call become a `Fit`, and what can a user do with one?

`result` is the `Fit` and its file, `reporting` the one way to make it, `estimators` the public
calls, and `comparing` scores models on held-out rows.
"""
