"""Designs compared over a grid of settings, on random clusters."""
