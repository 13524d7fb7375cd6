"""The privacy argument of SQL: each unit lists every user whom it reaches."""
