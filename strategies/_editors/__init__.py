"""The JSON Schema of a strategy file, with which an editor can complete and check one."""
