"""Plots, and the CSV tables behind them."""
