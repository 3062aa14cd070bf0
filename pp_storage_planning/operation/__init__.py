"""The step that every method shares: operate given batteries, replay that in AC and price it."""
