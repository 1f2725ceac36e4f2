"""What is a row of data, and how does the library speak to its user?

`data` turns any container into checked batches. The files beside it hold errors and warnings,
progress bars, atomic files and the settings under which JAX runs. Nothing here knows of a model.
"""
