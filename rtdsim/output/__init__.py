"""Results as files, summaries and plots."""
