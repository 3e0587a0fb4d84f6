"""`emulate`, `Study`, storage and tables. Importing this package imports none of them."""
