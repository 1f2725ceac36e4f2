"""Rows that are seen only in part, as counts or with limits, and draws of what lies behind them."""
