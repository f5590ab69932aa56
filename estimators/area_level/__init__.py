"""Fay-Herriot and the other models of direct estimates."""
