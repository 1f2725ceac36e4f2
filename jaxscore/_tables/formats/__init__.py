"""From the bytes of a file to lines of text, or to a labelled matrix."""
