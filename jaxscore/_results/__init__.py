"""What estimators return: records, their inference, their display and their files."""
