"""From a user's file to a labelled table, and from a table to its chosen parts. Imports no JAX."""
