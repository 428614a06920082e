"""What a line list says of R, the dispersion and who infected whom, and of its own end."""
