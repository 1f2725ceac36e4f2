"""What users declare: a log-density, its parameters, and which of them are held."""
