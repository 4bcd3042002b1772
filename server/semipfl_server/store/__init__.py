"""SQL storage. Each module holds the queries of one subject and runs them on a connection."""
