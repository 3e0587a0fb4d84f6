"""The posterior of the inputs given measurements, and the criterion that sharpens it."""
