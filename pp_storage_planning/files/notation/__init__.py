"""How people write numbers, times, units and names. Nothing here knows of files."""
