"""What does this file hold? From a user's file to a table of samples by parts.

`formats` gives its cells, `layout` finds the samples and the parts among them, and `meaning` checks
that they are a composition. `words` knows units, lineages and numbers.
"""
