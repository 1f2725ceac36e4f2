"""Parameters that are linear in a formula."""
