"""One page for somebody who is no modeller: what it says of each kind of result, and its forms."""
