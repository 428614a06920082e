"""What the weeks of all groups say of their next ones: seasons, and each one's own record."""
