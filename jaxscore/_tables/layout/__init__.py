"""From lines of text to samples by parts: the header, the ids, the orientation, the values."""
