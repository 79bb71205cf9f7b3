"""Diff, lock and blinded runs: what a committee needs to trust a plan."""
