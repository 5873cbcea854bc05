"""Plane drawings, and how their lines join into a region."""
