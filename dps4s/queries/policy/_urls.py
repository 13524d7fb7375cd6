"""A server's address, fit to be written down."""

import re


def without_password(url: str) -> str:
    """
    >>> without_password("postgresql://ann:p@ss@db/shop?password=x&sslmode=require")
    'postgresql://ann@db/shop?sslmode=require'
    """
    url = re.sub(r"(?<=[?&])(ssl)?password=[^&]*&?", "", url).rstrip("?&")
    return re.sub(r"^(\w+://[^:@/?]*):(?![0-9]*/).*@", r"\1@", url)
