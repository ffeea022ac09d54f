"""Questions beyond one solve: how a plan fares, how the best plan varies, and how fast we are."""
