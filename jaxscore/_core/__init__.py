"""How does a user's function become the score matching objective?

`declare` holds the model and the weight, `geometry` the metrics, `structure` what can be read from
the function's program, and `engine` the sums over rows. This room computes, and does not judge.
"""
