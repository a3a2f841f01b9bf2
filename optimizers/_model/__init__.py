"""What a problem is made of, from the user's arguments to checked arrays."""
