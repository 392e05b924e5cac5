"""Every figure of docs/results and the README, measured and written into its page."""
