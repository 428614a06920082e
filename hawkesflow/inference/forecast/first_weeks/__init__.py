"""A new outbreak, in which the chance in who infects whom is most of the doubt."""
