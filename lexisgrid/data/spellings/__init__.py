"""Numbers, dates, age groups and event codes as people write them."""
