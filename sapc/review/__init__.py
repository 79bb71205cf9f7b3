"""Reviewing a plan and its results: diffs, locks, blind runs and crosschecks."""
