"""Audits that run the code many times, and bound what they see at a stated confidence."""
