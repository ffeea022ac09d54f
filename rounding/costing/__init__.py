"""The exact cost of a plan. Every reported cost comes from `plan_cost.cost_plan`."""
