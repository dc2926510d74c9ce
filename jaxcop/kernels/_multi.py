"""Exports of one family."""
