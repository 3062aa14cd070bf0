"""Results as text, plots, pages and sheets."""
