"""What-if questions: how a plan fares over many days, and how the best plan varies."""
