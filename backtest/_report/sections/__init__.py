"""The sections of the pages: each turns stored results into charts and tables."""
