"""The exact cost of a plan. Every reported cost comes from `price.price`."""
