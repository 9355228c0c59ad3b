"""What is gathered during a run: budgets, statistics, means and values at points."""
