"""Messages, progress bars, files and optional imports. Imports nothing else of jaxscore."""
