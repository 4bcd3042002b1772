"""What the admin side reads from the database, alike on SQLite and PostgreSQL."""
