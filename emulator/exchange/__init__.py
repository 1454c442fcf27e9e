"""Joins the tasks into one exchange, plays steps on it, and keeps the record of what happened."""
