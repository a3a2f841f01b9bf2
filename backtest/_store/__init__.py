"""Result folders: their format, safe writing, reading and resuming."""
