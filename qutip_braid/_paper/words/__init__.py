"""Counting and summing over words: lists of one frame label for each site."""
