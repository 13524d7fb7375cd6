"""Audits of the SQL layer, on schemas, rows and queries that they make up."""

from dps4s.verification.sql._audit import audit_sql

__all__ = ["audit_sql"]
