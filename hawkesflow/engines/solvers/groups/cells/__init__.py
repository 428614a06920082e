"""One cell of time in the march, for eight groups at once."""
