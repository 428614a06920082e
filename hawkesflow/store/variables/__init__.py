"""What stores hold, how it is named and what it means."""
