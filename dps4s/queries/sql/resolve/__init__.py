"""From the analyst's syntax to the typed tree. Whatever is not listed is refused."""
