"""The curator's tools, which read private rows and are not private: drafting and checking."""
