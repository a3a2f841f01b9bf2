"""What every page is made of, and how it looks. It knows nothing of any one run."""
