"""From the bytes of a table to its named cells. Workers import this, so it loads no pandas."""
