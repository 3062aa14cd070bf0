"""The first stage of reading: from the bytes of a file to its cells."""
