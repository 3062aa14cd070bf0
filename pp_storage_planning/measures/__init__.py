"""The measures that hold the limits besides batteries, and their combinations."""
