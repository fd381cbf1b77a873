"""Gates: limits and baselines that a run or a campaign must meet."""
