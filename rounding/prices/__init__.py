"""The price engine, for differing probabilities and for amounts. A device moves its prices.

Start reading at `solver`.
"""
