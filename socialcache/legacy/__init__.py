"""What exists only for earlier releases: their ``EntryPolicy``, and a way to open their pickles."""
