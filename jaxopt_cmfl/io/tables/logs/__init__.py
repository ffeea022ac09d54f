"""Histories: logs of orders in any number of files, and tables with a row per day."""
