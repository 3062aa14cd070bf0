"""The ways to hold the limits besides batteries, and their combinations."""
